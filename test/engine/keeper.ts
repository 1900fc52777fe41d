import { implement, method, service, t } from '../../lib/index.js';

export const Keeper = service('test.Keeper', {
  keep: method([t.bytes], t.void),
  kept: method([t.i32], t.bytes),
  echo: method([t.array(t.string)], t.array(t.string)),
});

const kept = [];

export default implement(Keeper, {
  keep: (bytes) => void kept.push(bytes),
  kept: (at) => kept[at],
  echo: (texts) => texts,
});
