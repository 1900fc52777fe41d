/** A contract with a flatc-generated class, and its handlers, to bind or to mount. */
import { method, service, t } from '../../lib/index.js';
import { Monster } from '../fixtures/flatc/monster.js';

export const Arena = service('test.Arena', {
  describe: method([t.flatbuffer(Monster)], t.string, { names: ['monster'] }),
  rivalOf: method([t.flatbuffer(Monster)], t.nullable(t.flatbuffer(Monster))),
  keep: method([t.string, t.flatbuffer(Monster)], t.void, { shardBy: 0 }),
  kept: method([t.string], t.flatbuffer(Monster), { shardBy: 0 }),
});

const monsters = new Map();

export default {
  describe: (monster) =>
    `${monster instanceof Monster} ${monster.name()} ${monster.health()} ${monster.gold()}`,
  rivalOf: (monster) => monster.rival(),
  keep: (key, monster) => monsters.set(key, monster),
  kept: (key) => monsters.get(key),
};
