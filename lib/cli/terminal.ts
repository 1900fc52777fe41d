// Control characters, line separators, and the marks that reorder text.
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

/** Makes a peer's text safe to show on one line. The escapes are JSON's, so compact JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Without a listener, a reader that leaves early, as `head` does, would crash the process. */
export function tolerateClosedPipes(): void {
  // `printLine` reports the failures that matter.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
}

/** Waits for a slow reader, and resolves to false if the reader has gone. */
export function printLine(line: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(`${printable(line)}\n`, (error?: NodeJS.ErrnoException | null) => {
      if (!error) resolve(true);
      else if (error.code === 'EPIPE' || error.code === 'ECONNRESET') resolve(false);
      else reject(error);
    });
  });
}
