import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import fc from 'fast-check';
import { EMPTY_REGION } from '../../lib/codec/region.js';
import { isAfter, ReplyWindow } from '../../lib/session/reply-window.js';
import { Slab } from '../../lib/session/slabs.js';

const newSlab = () => new Slab(EMPTY_REGION);
const floors = fc.oneof(fc.integer(), fc.constantFrom(0, -20, 2 ** 31 - 20));

/** A window beside a model of it, which numbers requests without wrapping and uses the number as the ticket. */
class Pair {
  /** By number, in order of arrival. */
  entries = new Map();
  seen = [];
  slabs = [];
  last = 0;
  abandoned = [];
  expectedAbandoned = [];

  constructor(floor, salt) {
    this.xidOf = (number) => (floor + number) | 0;
    this.window = new ReplyWindow(floor, (ticket) => this.abandoned.push(ticket), salt | 1);
  }

  add(count, stride) {
    while (count-- > 0) {
      const number = (this.last += stride);
      const xid = this.xidOf(number);
      assert.equal(this.window.stateOf(xid), 'NEW');
      this.window.floor = xid;
      this.entries.set(number, { entry: this.window.add(xid, number), state: 'INPROGRESS' });
      this.seen.push(number);
    }
  }

  answer(picks, keep) {
    for (const pick of picks) {
      const running = [...this.entries].filter(([, { state }]) => state === 'INPROGRESS');
      if (running.length === 0) return;
      const [number, model] = running[pick % running.length];
      if (keep) {
        const reply = { slab: newSlab(), start: pick, end: pick + 16 + (pick % 100) };
        this.slabs.push(reply.slab);
        this.window.keep(model.entry, reply.slab, reply.start, reply.end);
        Object.assign(model, { state: 'DONE', reply });
      } else {
        this.window.remove(model.entry);
        this.entries.delete(number);
      }
    }
  }

  acknowledgeThrough(pick) {
    const watermark = this.seen[pick % (this.seen.length + 1)] ?? 0;
    this.window.acknowledgeThrough(this.xidOf(watermark));
    this.settle((number) => number <= watermark);
  }

  acknowledgeAll() {
    this.window.acknowledgeThrough(this.xidOf(this.last));
    this.settle(() => true);
  }

  acknowledgeOthers(picks) {
    const spared = picks.map((pick) => this.seen.at(-1 - (pick % 30)) ?? this.last + 1);
    for (const number of spared) this.window.spare(this.xidOf(number));
    this.window.acknowledgeOthers();
    this.settle((number) => !spared.includes(number));
  }

  dropReply() {
    const kept = [...this.entries.values()].filter(({ state }) => state === 'DONE');
    assert.equal(this.window.dropReply(), kept.length > 0);
    const dropped = kept.filter(({ reply }) => reply.slab.refCount === 0);
    assert.equal(dropped.length, Math.min(kept.length, 1));
    for (const model of dropped) model.state = 'FORGOTTEN';
  }

  trim() {
    this.window.trim();
  }

  clear() {
    this.window.clear();
    this.settle(() => true);
  }

  settle(covers) {
    for (const [number, { state }] of this.entries) {
      if (!covers(number)) continue;
      if (state === 'INPROGRESS') this.expectedAbandoned.push(number);
      this.entries.delete(number);
    }
  }

  checkKept() {
    const done = [...this.entries].filter(([, { state }]) => state === 'DONE');
    assert.deepEqual(
      [...this.window.kept()],
      done.map(([number]) => this.xidOf(number)),
    );
  }

  check() {
    const { window, entries } = this;
    const held = new Set();
    let keptBytes = 0;
    for (const number of [0, ...this.seen]) {
      const xid = this.xidOf(number);
      const { state = 'FORGOTTEN', reply } = entries.get(number) ?? {};
      assert.equal(window.stateOf(xid), state);
      assert.equal(Math.max(window.ticketOf(xid), -1), state === 'INPROGRESS' ? number : -1);
      if (state !== 'DONE') continue;
      const { slab, start, end } = window.replyOf(xid);
      assert(slab === reply.slab && start === reply.start && end === reply.end);
      held.add(slab);
      keptBytes += end - start;
    }
    for (const slab of this.slabs) assert.equal(slab.refCount, Number(held.has(slab)));
    assert.deepEqual([window.size, window.keptBytes], [entries.size, keptBytes]);
    assert.deepEqual(this.abandoned, this.expectedAbandoned);
  }
}

const step = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });
const picks = fc.array(fc.nat(10_000));
const stepsOf = (mostAdded, ...others) =>
  fc.array(
    fc.oneof(
      ...others,
      step(6, 'add', fc.integer({ min: 1, max: mostAdded }), fc.constantFrom(1, 1, 2, 8, 64, 65_536)),
      step(6, 'answer', picks, fc.constant(true)),
      step(1, 'answer', picks, fc.constant(false)),
      step(2, 'acknowledgeThrough', fc.nat()),
      step(2, 'acknowledgeOthers', picks),
      step(4, 'dropReply'),
      step(2, 'trim'),
      step(1, 'clear'),
    ),
    { maxLength: 60, size: 'max' },
  );

describe('ReplyWindow', () => {
  it('agrees with a model on every state, kept reply and abandoned call, also as xids wrap', () => {
    fc.assert(
      fc.property(floors, fc.integer(), stepsOf(20), (floor, salt, steps) => {
        const pair = new Pair(floor, salt);
        for (const [name, ...args] of [...steps, ['clear']]) {
          pair[name](...args);
          pair.check();
        }
      }),
      { numRuns: 300 },
    );
  });

  // A look at an entry that is alone moves it to the tables, so this one seldom looks.
  it('agrees with the model when it mostly has one entry', () => {
    const steps = stepsOf(1, step(8, 'acknowledgeAll'), step(2, 'check'), step(1, 'checkKept'));
    fc.assert(
      fc.property(floors, fc.integer(), steps, (floor, salt, steps) => {
        const pair = new Pair(floor, salt);
        for (const [name, ...args] of [...steps, ['check'], ['clear'], ['check']]) pair[name](...args);
      }),
      { numRuns: 1000 },
    );
  });

  it('knows a hanging call while the xids go most of the way round', () => {
    const window = new ReplyWindow(1, () => assert.fail('the call was abandoned'), 1);
    window.add(1, 7);
    for (let sixteenths = 1; sixteenths < 16; sixteenths++) {
      const xid = (sixteenths * 2 ** 28) | 0;
      assert.equal(window.stateOf(xid), 'NEW');
      window.acknowledgeThrough(0);
      window.keep(window.add((window.floor = xid), 8), newSlab(), 0, 16);
      window.spare(1);
      window.acknowledgeOthers();
      assert.deepEqual([window.stateOf(1), window.stateOf(xid), window.size], ['INPROGRESS', 'FORGOTTEN', 1]);
    }
  });
});

describe('isAfter', () => {
  it('orders any two xids that are less than half a lap apart', () => {
    fc.assert(
      fc.property(floors, fc.integer({ min: 1, max: 2 ** 31 - 1 }), (xid, distance) => {
        const later = (xid + distance) | 0;
        assert.deepEqual([isAfter(later, xid), isAfter(xid, later), isAfter(xid, xid)], [true, false, false]);
      }),
    );
  });
});
