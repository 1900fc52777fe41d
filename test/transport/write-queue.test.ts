import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { it } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { WriteQueue } from '../../lib/transport/write-queue.js';
import { until } from '../support/harness.js';

const MEBIBYTE = 1024 * 1024;

/** A queue on a stream that finishes one write at each `step`, and takes all that waits as one, as a socket does. */
function steppedQueue() {
  const subject = { written: [], drains: 0, finish: undefined };
  const stream = new Writable({
    writev(chunks, finish) {
      subject.written.push(...chunks.map(({ chunk }) => chunk));
      subject.finish = finish;
    },
  });
  const queue = new WriteQueue(stream, () => subject.drains++);
  async function step() {
    const { finish } = subject;
    subject.finish = undefined;
    finish();
    await nextTurn();
  }
  return Object.assign(subject, { stream, queue, step });
}

/** A queue on a socket whose other end has yet to read. */
async function socketQueue(test) {
  const server = createServer({ pauseOnConnect: true });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const near = connect(server.address().port, '127.0.0.1').on('error', () => {});
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'connect')]);
  test.after(() => (near.destroy(), far.destroy(), void server.close()));
  return { near, far, queue: new WriteQueue(near, () => {}) };
}

it('shows the progress of a backlog piece by piece, and reports one drain at its end', async () => {
  const subject = steppedQueue();
  const { queue, step } = subject;
  assert.equal(queue.write([new Uint8Array(5 * MEBIBYTE)], undefined), false);
  for (let left = 5 * MEBIBYTE; left > 0; left -= MEBIBYTE / 4) {
    assert.deepEqual([queue.unsentBytes, subject.drains], [left, 0]);
    await step();
  }
  assert.deepEqual([queue.unsentBytes, subject.drains], [0, 1]);
});

it('keeps the order of direct and queued writes, and ends after them', async () => {
  const { queue, stream, step, written } = steppedQueue();
  const writes = [[10], [MEBIBYTE, 3], [4 * MEBIBYTE + 1, 7], [1], [300_000]].map((sizes) =>
    sizes.map((size) => randomBytes(size)),
  );
  for (const chunks of writes) queue.write(chunks, undefined);
  queue.end();
  assert.equal(queue.write([randomBytes(5)], undefined), true);
  assert.equal(stream.writableEnded, false);
  while (queue.unsentBytes > 0) await step();
  assert(Buffer.concat(written).equals(Buffer.concat(writes.flat())));
  assert.equal(stream.writableFinished, true);
});

it('copies a small part of a large buffer that must wait', async () => {
  const { queue, step, written } = steppedQueue();
  const large = new Uint8Array(MEBIBYTE);
  queue.write([new Uint8Array(1)], undefined);
  queue.write([large.subarray(0, 16)], undefined);
  await step();
  assert.equal(written[1].buffer.byteLength, 16);
});

it('returns the memory of each write once, when the socket no longer reads it', async (test) => {
  const { queue, far } = await socketQueue(test);
  const returned = [];
  for (const [at, size] of [3 * MEBIBYTE, 16 * MEBIBYTE, MEBIBYTE].entries()) {
    const bytes = new Uint8Array(size).fill(1);
    const reuse = () => (bytes.fill(2), returned.push(at));
    if (queue.write([bytes], reuse)) reuse();
  }
  queue.end();
  await nextTurn();
  assert(!returned.includes(1));
  assert((await buffer(far)).equals(Buffer.alloc(20 * MEBIBYTE, 1)));
  await until(() => returned.length >= 3);
  assert.deepEqual(returned, [0, 1, 2]);
});

it('forgets its backlog when it is cleared, and returns none of it', async (test) => {
  const { queue, near } = await socketQueue(test);
  const returned = test.mock.fn();
  queue.write([new Uint8Array(32 * MEBIBYTE)], returned);
  queue.clear();
  await once(near.destroy(), 'close');
  assert.deepEqual([queue.unsentBytes, returned.mock.callCount()], [0, 0]);
});
