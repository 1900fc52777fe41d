import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import fc from 'fast-check';
import { XidWindow } from '../../lib/session/xid-window.js';

const QUARTER_LAP = 2 ** 30;
const firstXids = fc.oneof(fc.integer(), fc.constantFrom(1, -30, 2 ** 31 - 30, QUARTER_LAP - 30));

/** Makes calls that settle at once, and returns their xids. */
function pass(window, count) {
  return Array.from({ length: count }, () => {
    const xid = window.add({});
    window.remove(xid);
    return xid;
  });
}

/** As if calls had come and gone up to `xid`. A real lap takes minutes, so this sets the private cursors. */
function skipTo(window, xid) {
  assert.equal(window.low, window.next, 'only stragglers may be outstanding');
  window.issued += (xid - window.next) >>> 0;
  window.low = window.next = xid | 0;
}

describe('XidWindow', () => {
  const steps = fc.array(
    fc.oneof(
      fc.record({ add: fc.integer({ min: 1, max: 40 }) }),
      fc.record({ passing: fc.integer({ min: 1, max: 200 }) }),
      fc.record({ remove: fc.array(fc.nat(), { maxLength: 40, size: 'max' }) }),
    ),
    { maxLength: 40, size: 'max' },
  );

  it('agrees with a list of the outstanding calls, through growth, stragglers and the wrap', () => {
    let stragglersSeen = 0;
    fc.assert(
      fc.property(firstXids, steps, (firstXid, steps) => {
        const xidOf = (order) => (firstXid + order) | 0;
        const outstanding = [];
        const stragglers = new Set();
        let issued = 0;
        const window = new XidWindow(firstXid, (call) => {
          assert(outstanding.includes(call) && !stragglers.has(call));
          stragglers.add(call);
          stragglersSeen++;
        });
        for (const { add = 0, passing = 0, remove = [] } of steps) {
          for (let count = 0; count < add; count++) {
            const call = { order: issued++ };
            assert.equal(window.add(call), xidOf(call.order));
            outstanding.push(call);
          }
          const settled = pass(window, passing);
          for (const xid of settled) assert.equal(xid, xidOf(issued++));
          for (const pick of remove.slice(0, outstanding.length)) {
            const [call] = outstanding.splice(pick % outstanding.length, 1);
            window.remove(xidOf(call.order));
            settled.push(xidOf(call.order));
          }

          const oldest = outstanding[0]?.order ?? issued;
          assert.deepEqual(window.calls(), outstanding);
          assert.deepEqual([window.size, window.issued], [outstanding.length, issued]);
          assert.equal(window.watermark, xidOf(oldest - 1));
          if (issued - oldest > outstanding.length) assert(window.hasGaps);
          else if (!outstanding.some((call) => stragglers.has(call))) assert(!window.hasGaps);
          for (const call of outstanding) {
            assert.equal(window.get(xidOf(call.order)), call);
            assert.equal(window.orderOf(xidOf(call.order)), call.order);
          }
          for (const xid of [...settled, xidOf(-1), xidOf(issued)]) assert.equal(window.get(xid), undefined);
        }
      }),
      { numRuns: 300 },
    );
    assert(stragglersSeen > 0);
  });

  it('does not grow behind a hanging call, and jumps its watermark when that settles', () => {
    const stragglers = [];
    const window = new XidWindow(1, (call) => stragglers.push(call));
    const slots = window.recent.length;
    window.add('hanging');
    pass(window, 100_000);
    assert.deepEqual([stragglers, window.watermark, window.recent.length], [['hanging'], 0, slots]);
    window.remove(1);
    assert.deepEqual([window.watermark, window.hasGaps], [100_001, false]);
  });

  /** Goes round to just before `xid`, really crossing each quarter lap on the way. */
  function lapTo(window, xid) {
    for (let quarter = 1; quarter <= 4; quarter++) {
      skipTo(window, quarter * QUARTER_LAP - 2);
      pass(window, 4);
    }
    skipTo(window, xid - 2);
  }

  it('skips the xids of calls that still hang when the count comes round', () => {
    const window = new XidWindow(100, () => {});
    window.add('first');
    window.add('second');
    pass(window, 50);
    for (let lap = 0; lap < 2; lap++) {
      lapTo(window, 100);
      const xids = ['a', 'b', 'c'].map((call) => window.add(call));
      assert.deepEqual(xids, [98, 99, 102]);
      assert.deepEqual(window.calls(), ['first', 'second', 'a', 'b', 'c']);
      assert.deepEqual([window.get(100), window.get(101), window.watermark], ['first', 'second', 99]);
      for (const xid of xids) window.remove(xid);
    }
  });

  it('skips the xid of a call that hung until a moment ago, and uses it a lap later', () => {
    const window = new XidWindow(100, () => {});
    window.add('hanging');
    pass(window, 50);
    lapTo(window, 100);
    window.remove(100);
    assert.deepEqual(pass(window, 3), [98, 99, 101]);
    lapTo(window, 100);
    assert.deepEqual(pass(window, 3), [98, 99, 100]);
  });
});
