/** The encoding of text that an editor or a shell has saved. Windows PowerShell's `>` writes UTF-16. */

export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** From a byte-order mark or, in UTF-16 text that begins with ASCII as JSON does, from a zero byte. */
export function encodingShownBy([first, second]: Uint8Array): Encoding | undefined {
  if (first === 0xef && second === 0xbb) return 'utf-8';
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return undefined;
}

/** Leaves out the byte-order mark. With `fatal`, it throws at bytes that are no text. */
export function decodeText(bytes: Uint8Array, options?: { readonly fatal: boolean }): string {
  return new TextDecoder(encodingShownBy(bytes), options).decode(bytes);
}
