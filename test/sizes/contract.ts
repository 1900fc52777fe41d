/** A contract for payloads of any size and mixture, and its handlers, to bind or to mount. */
import { method, service, t } from '../../lib/index.js';

const Part = t.struct({
  text: t.string,
  bytes: t.bytes,
  flag: t.bool,
  shorts: t.array(t.i16),
  longs: t.array(t.u64),
  words: t.array(t.string),
  blocks: t.array(t.bytes),
  counts: t.map(t.string, t.u32),
});

/** Only of types that both dialects carry. */
export const Document = t.struct({ head: t.string, parts: t.array(Part), blob: t.bytes, tail: t.string });

export const Documents = service('test.Documents', {
  /** Keeps the document under a key, and returns the one that was there, or else this one. */
  swap: method([t.u32, Document], Document, { proc: 2 }),
  /** Returns a string of this length. */
  text: method([t.u32], t.string, { proc: 3 }),
  /** Returns what the callback makes of the document. */
  callBack: method([Document, t.callback([Document], Document)], Document),
  echoStream: method([t.stream(Document)], t.stream(Document)),
});

export default function handlers() {
  const kept = new Map();
  return {
    swap(key, document) {
      const previous = kept.get(key) ?? document;
      kept.set(key, document);
      return previous;
    },
    text: (length) => 'x'.repeat(length),
    async callBack(document, callback) {
      using held = callback;
      return await held(document);
    },
    async *echoStream(documents) {
      yield* documents;
    },
  };
}
