/** The kinds of call that a lane makes. Each throws an `AssertionError` if a value is wrong. */
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import type { Stub } from 'shardrpc';
import { report, type Work } from './plan.js';

export type Call = (work: Stub<typeof Work>, lane: number, call: number) => Promise<void>;

// More than one batch of a stream.
const MAX_ITEMS = 2500;

const keyed: Call = async (work, lane, call) => {
  const bytes = new Uint8Array(randomInt(call % 200 === 0 ? 300_000 : 500)).fill(call);
  assert.equal(Buffer.compare(await work.keyed(lane, call, bytes), bytes), 0, 'the bytes differ');
};

const keyless: Call = async (work, lane, call) => assert.equal(await work.keyless(lane, call), call);

const refuse: Call = async (work, lane, call) => {
  await work.refuse(lane, call);
  assert.fail("the handler's error was lost");
};

const callBack: Call = async (work, lane, call) => {
  let runs = 0;
  const answer = await work.callBack(lane, call, (value) => {
    if (++runs > 1) report({ fault: `the callback of call ${call} in lane ${lane} ran twice` });
    return value + 1;
  });
  assert.deepEqual([answer, runs], [call + 1, 1]);
};

const download: Call = async (work, lane, call) => {
  const count = randomInt(1, MAX_ITEMS);
  const wanted = call % 4 === 0 ? randomInt(count) + 1 : Infinity;
  let received = 0;
  for await (const item of work.download(lane, call, count)) {
    assert.equal(item, call + received++);
    if (received === wanted) return;
  }
  assert.equal(received, count);
};

const upload: Call = async (work, lane, call) => {
  const items = Array.from({ length: randomInt(MAX_ITEMS) }, (_, at) => call + at);
  assert.equal(await work.upload(lane, call, items), items.length);
};

export const die: Call = (work, lane, call) => work.die(lane, call, call % 2 === 0 ? 'exit' : 'throw');

const MIX = (
  [
    [keyed, 30],
    [keyless, 12],
    [callBack, 4],
    [refuse, 2],
    [download, 1],
    [upload, 1],
  ] as const
).flatMap(([kind, weight]) => Array<Call>(weight).fill(kind));

export function anyCall(): Call {
  return MIX[randomInt(MIX.length)];
}
