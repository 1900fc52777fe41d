/** Reads JSON text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark. */
import { constants } from 'node:buffer';
import { encodingShownBy } from '../codec/encoding.js';

/** Splits bytes after each line feed of their encoding, which it gives with each line. */
async function* rawLines(input: AsyncIterable<Buffer>): AsyncIterable<[encoding: string, line: Buffer]> {
  let encoding: string | undefined;
  let parts: Buffer[] = [];
  let length = 0;
  // Bytes that are too few to show the encoding, or half of a UTF-16 unit.
  let rest: Buffer = Buffer.alloc(0);
  for await (const next of input) {
    const bytes = rest.length === 0 ? next : Buffer.concat([rest, next]);
    rest = bytes;
    if (encoding === undefined && bytes.length < 2) continue;
    encoding ??= encodingShownBy(bytes) ?? 'utf-8';
    const feed = Buffer.from(encoding === 'utf-8' ? [10] : encoding === 'utf-16le' ? [10, 0] : [0, 10]);
    const end = bytes.length - (bytes.length % feed.length);
    let start = 0;
    for (let at = bytes.indexOf(feed); at >= 0; at = bytes.indexOf(feed, at + 1)) {
      if (at % feed.length !== 0) continue;
      const tail = bytes.subarray(start, at);
      yield [encoding, length === 0 ? tail : Buffer.concat([...parts, tail])];
      [parts, length, start] = [[], 0, at + feed.length];
    }
    parts.push(bytes.subarray(start, end));
    length += end - start;
    if (length > constants.MAX_STRING_LENGTH) throw new Error('it has a line that is too long to be read');
    rest = bytes.subarray(end);
  }
  if (length + rest.length > 0) yield [encoding ?? 'utf-8', Buffer.concat([...parts, rest])];
}

/** A line may still end in a carriage return. Rejects, with the number of the line, at bytes that are no text. */
export async function* readLines(input: AsyncIterable<Buffer>): AsyncIterable<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let number = 0;
  for await (const [encoding, bytes] of rawLines(input)) {
    number++;
    let line;
    try {
      line = (decoder ??= new TextDecoder(encoding, { fatal: true })).decode(bytes);
    } catch (cause) {
      throw new Error(`line ${number}: it is cut short, or is not ${encoding.toUpperCase()} text`, { cause });
    }
    yield line;
  }
}
