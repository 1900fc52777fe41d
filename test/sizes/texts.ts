/** A contract for each way that a payload can travel, and its handlers, to bind or to mount. */
import { method, service, t } from '../../lib/index.js';

/** Each method carries one string of a chosen length, in one direction, and nothing else that is large. */
export const Texts = service('test.Texts', {
  lengthOf: method([t.string], t.u32),
  text: method([t.u32], t.string),
  throwText: method([t.u32], t.void),
  passToCallback: method([t.u32, t.callback([t.string], t.u32)], t.u32),
  takeFromCallback: method([t.callback([], t.string)], t.u32),
  streamTexts: method([t.array(t.u32)], t.stream(t.string)),
  lengthsOf: method([t.stream(t.string)], t.array(t.u32)),
});

export default {
  lengthOf: (text) => text.length,
  text: (length) => 'x'.repeat(length),
  throwText(length) {
    throw Object.assign(new Error('with a text'), { text: 'x'.repeat(length) });
  },
  async passToCallback(length, callback) {
    using held = callback;
    return await held('x'.repeat(length));
  },
  async takeFromCallback(callback) {
    using held = callback;
    return (await held()).length;
  },
  *streamTexts(lengths) {
    for (const length of lengths) yield 'x'.repeat(length);
  },
  async lengthsOf(texts) {
    const lengths = [];
    for await (const text of texts) lengths.push(text.length);
    return lengths;
  },
};
