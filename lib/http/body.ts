/** From the bytes of a request's body to its text. */
import type { IncomingHttpHeaders } from 'node:http';
import { isUtf8 } from 'node:buffer';
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib';
import { encodingShownBy } from '../codec/encoding.js';
import { messageOf, quote } from '../contract/errors.js';
import { type Problem, refused } from './problems.js';

const INFLATERS = new Map([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);

export function encodingOf(headers: IncomingHttpHeaders): string | undefined {
  const encoding = headers['content-encoding']?.trim().toLowerCase();
  return encoding === 'identity' || encoding === '' ? undefined : encoding;
}

/** Why no body with these headers could be read. Any other type is taken for JSON, as curl's default must be. */
export function refusalOfBody(headers: IncomingHttpHeaders): Problem | undefined {
  const encoding = encodingOf(headers);
  if (encoding !== undefined && !INFLATERS.has(encoding))
    return refused(
      415,
      'BAD_ARGUMENTS',
      `its Content-Encoding is ${quote(encoding)}. Use gzip, deflate or br.`,
    );
  const type = headers['content-type'];
  if (type !== undefined && type !== 'application/json' && /^\s*multipart\//i.test(type))
    return refused(415, 'BAD_ARGUMENTS', 'its body is a multipart form. Send JSON.');
  return undefined;
}

/** @param reserve Returns why so many more bytes cannot be kept. */
export async function inflate(
  bytes: Buffer,
  encoding: string,
  reserve: (bytes: number) => Problem | undefined,
): Promise<Buffer | Problem> {
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of INFLATERS.get(encoding)!().end(bytes) as AsyncIterable<Buffer>) {
      const problem = reserve(chunk.length);
      if (problem !== undefined) return problem;
      chunks.push(chunk);
    }
  } catch (error) {
    return refused(
      400,
      'BAD_ARGUMENTS',
      `its body is not ${encoding}, as Content-Encoding says: ${messageOf(error)}`,
    );
  }
  return Buffer.concat(chunks);
}

/** The body's first bytes overrule the header. */
function charsetOf(bytes: Buffer, type: string | undefined): string {
  const shown = encodingShownBy(bytes);
  if (shown !== undefined) return shown;
  if (type === undefined || type === 'application/json') return 'utf-8';
  return /;\s*charset\s*=\s*"?([^";\s]+)/i.exec(type)?.[1].toLowerCase() ?? 'utf-8';
}

export function isGzip(bytes: Buffer): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

export function textOfBody(bytes: Buffer, type: string | undefined): string | Problem {
  if (isGzip(bytes))
    return refused(400, 'BAD_ARGUMENTS', 'its body is compressed, and it has no Content-Encoding: gzip');
  const charset = charsetOf(bytes, type);
  if (charset === 'utf-8' && bytes[0] !== 0xef && isUtf8(bytes)) return bytes.toString();
  let decoder;
  try {
    decoder = new TextDecoder(charset, { fatal: true });
  } catch {
    return refused(415, 'BAD_ARGUMENTS', `its charset ${quote(charset)} is not known. Use UTF-8.`);
  }
  try {
    // In one piece, some versions of Node read windows-1252 as if it were Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return refused(
      400,
      'BAD_ARGUMENTS',
      `its body is not valid ${charset}. Name its charset in Content-Type.`,
    );
  }
}

/** What a sender whose body is not JSON may have done. */
export function adviceOn(text: string): string {
  if (/^[\w.%[\]-]+=/.test(text)) return '. The body is a form: send JSON, such as {"name": "value"}';
  if (/^'|^\s*\{\s*[\w']/.test(text))
    return '. Names and strings need double quotes, which a shell may have removed';
  return '';
}
