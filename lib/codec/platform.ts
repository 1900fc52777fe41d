/** The few operations that Node does much faster than standard JavaScript. */
export interface Platform {
  /** How large this thread's heap may grow, or `Infinity` if that is not known. */
  readonly heapBytes: number;
  /** A plain `Uint8Array` with a buffer of its own, whose content is undefined. */
  allocate(length: number): Uint8Array;
  /** As `allocate`, but it may be longer, and may be one that was given to `recycle`. */
  obtain(length: number): Uint8Array;
  /** Nothing reads or writes these bytes any more. */
  recycle(bytes: Uint8Array): void;
  /** No less than the size of `text` in UTF-8. */
  utf8Bound(text: string): number;
  /** Returns the number of bytes written. There is room for `utf8Bound(text)`. */
  writeUtf8(bytes: Uint8Array, at: number, text: string): number;
  /** Returns `undefined` if the bytes are not UTF-8. */
  readUtf8(bytes: Uint8Array, start: number, end: number): string | undefined;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export const portablePlatform: Platform = {
  heapBytes: Infinity,
  allocate: (length) => new Uint8Array(length),
  obtain: (length) => new Uint8Array(length),
  recycle: () => {},
  utf8Bound: (text) => text.length * 3,
  writeUtf8: (bytes, at, text) => encoder.encodeInto(text, bytes.subarray(at)).written,
  readUtf8: (bytes, start, end) => {
    try {
      return decoder.decode(bytes.subarray(start, end));
    } catch {
      return undefined;
    }
  },
};

export let platform = portablePlatform;

export function usePlatform(replacement: Platform): void {
  platform = replacement;
}
