import assert from 'node:assert/strict';
import { it } from 'node:test';
import { violationsIn } from './audit.js';

const at = (...events) =>
  events.map((event, index) => ({ slot: 0, fence: 1, key: 'k', at: index, ...event }));
const loaded = (fence) => ({ event: 'loaded', fence });
const start = (n, fence = 1) => ({ event: 'start', n, fence });

for (const [expected, journal, outcomes, lostAt = []] of [
  [undefined, at(loaded(1), start(0), loaded(2), start(1, 2)), ['ok', 'ok']],
  ['call 0 ran twice', at(loaded(1), start(0), loaded(2), start(0, 2)), ['ok']],
  ['call 0 started after 0/1 was lost', at(loaded(1), loaded(2), start(0)), ['ok']],
  ['call 1 started after 0/1 was lost', at(loaded(1), start(0), start(1)), ['ok', 'ok'], [['0/1', 1.5]]],
  ['call 0 started before 0/1 was loaded', at(start(0), loaded(1)), ['ok']],
  ['call 0 ran after call 1', at(loaded(1), start(1), start(0)), ['ok', 'ok']],
  ['a stale save of 0/1 was accepted', at(loaded(1), loaded(2), { event: 'saving' }, { event: 'saved' }), []],
  ['call 0 succeeded without running', [], ['ok']],
  ['call 0 ran, and was said not to', at(loaded(1), start(0)), [{ outcome: 'not-executed' }]],
]) {
  it(`the audit finds ${expected ? `that ${expected}` : 'nothing in a sound run'}`, () => {
    assert.deepEqual(
      violationsIn({ journal, outcomes, lostAt: new Map(lostAt) }),
      expected ? [expected] : [],
    );
  });
}
