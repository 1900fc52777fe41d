import { unicodeEscape } from '../contract/errors.js';

// Control characters, line separators, and the marks that reorder text.
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const CHUNK_LENGTH = 64 * 1024;

/** Makes a peer's text safe to show on one line. The escapes are JSON's, so compact JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, unicodeEscape);
}

/** Without a listener, a reader that leaves early, as `head` does, would crash the process. */
export function tolerateClosedPipes(): void {
  // `printLine` reports the failures that matter.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
}

/** Waits for a slow reader, and resolves to false if the reader has gone. */
export function printLine(line: string): Promise<boolean> {
  return print(`${printable(line)}\n`);
}

/** As `printLine`, for many lines, and with few writes. */
export async function printLines(lines: AsyncIterable<string>): Promise<boolean> {
  for await (const chunk of chunksOf(lines)) if (!(await print(chunk))) return false;
  return true;
}

/** Joins lines, each made `printable`, into pieces that are worth a write. */
export async function* chunksOf(lines: AsyncIterable<string>): AsyncIterable<string> {
  let chunk = '';
  for await (const line of lines) {
    chunk += `${printable(line)}\n`;
    if (chunk.length < CHUNK_LENGTH) continue;
    yield chunk;
    chunk = '';
  }
  if (chunk !== '') yield chunk;
}

function print(text: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (!error) resolve(true);
      else if (error.code === 'EPIPE' || error.code === 'ECONNRESET') resolve(false);
      else reject(error);
    });
  });
}
