/** The few operations that Node does much faster than standard JavaScript. */
export interface Platform {
  /** How large this thread's heap may grow, or `Infinity` if that is not known. */
  readonly heapBytes: number;
  /** A plain `Uint8Array` with a buffer of its own, whose content is undefined. */
  allocate(length: number): Uint8Array;
  /** Like `allocate`, but the array may be longer than `length`, and may be one that was given to `recycle`. */
  obtain(length: number): Uint8Array;
  /** Offers an array for reuse by `obtain`. Nothing may read or write it afterwards. */
  recycle(bytes: Uint8Array): void;
  /** An upper bound on the size of `text` in UTF-8. */
  utf8Bound(text: string): number;
  /** Returns the number of bytes written. The caller leaves room for `utf8Bound(text)`. */
  writeUtf8(bytes: Uint8Array, at: number, text: string): number;
  /** Returns `undefined` if the bytes are not UTF-8. */
  readUtf8(bytes: Uint8Array, start: number, end: number): string | undefined;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** Uses only standard JavaScript, so it runs in a browser. */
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

/** The platform in use. Node's entry points replace it with `nodePlatform` when they load. */
export let platform = portablePlatform;

export function usePlatform(replacement: Platform): void {
  platform = replacement;
}
