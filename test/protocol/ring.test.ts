import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { ringMemory, RingReader, RingWriter } from '../../lib/shard/ring.js';

const align8 = (size) => Math.ceil(size / 8) * 8;

function newRing(capacity) {
  const memory = ringMemory(capacity);
  return { writer: new RingWriter(memory), reader: new RingReader(memory) };
}

function write(writer, size, mark) {
  const at = writer.reserve(size);
  if (at >= 0) writer.region.words.fill(mark, (at >> 2) + 1, (at + align8(size)) >> 2);
  return at;
}

function assertRecord({ region: { words } }, at, size, mark) {
  assert.equal(words[at >> 2], align8(size));
  assert(
    words.subarray((at >> 2) + 1, (at + align8(size)) >> 2).every((word) => word === mark),
    `record ${mark}`,
  );
}

describe('a ring', () => {
  it('agrees with a queue: records come once published, in order, and last until released', () => {
    const CAPACITY = 256;
    const steps = fc.array(
      fc.oneof(
        fc.integer({ min: 5, max: CAPACITY / 2 }),
        fc.constantFrom('publish', 'next', 'next', 'release'),
      ),
      { maxLength: 300, size: 'max' },
    );
    fc.assert(
      fc.property(steps, (steps) => {
        const { writer, reader } = newRing(CAPACITY);
        const [reserved, published, read] = [[], [], []];
        let refused = false;
        steps.forEach((step, mark) => {
          if (step === 'publish') {
            writer.publish();
            published.push(...reserved.splice(0));
          } else if (step === 'next') {
            assert.equal(reader.next(), published[0]?.at ?? -1);
            read.push(...published.splice(0, 1));
          } else if (step === 'release') {
            assert.equal(reader.release(), refused);
            refused = false;
            read.length = 0;
          } else {
            const used = [...reserved, ...published, ...read].reduce(
              (sum, { size }) => sum + align8(size),
              0,
            );
            const at = write(writer, step, mark);
            if (at >= 0) reserved.push({ at, size: step, mark, cursor: writer.cursor });
            // One wrap is all that may be wasted, and it is shorter than the largest record.
            else assert(used + align8(step) > CAPACITY / 2, 'it refused a record that had room');
            refused ||= at < 0;
          }
          const live = [...reserved, ...published, ...read];
          assert.equal(writer.hasUnread, live.length > 0);
          for (const { at, size, mark, cursor } of live) {
            assert(at % 8 === 0 && at + size <= CAPACITY && writer.isUnreleased(cursor));
            assertRecord(reader, at, size, mark);
          }
        });
      }),
      { numRuns: 300 },
    );
  });

  it('fills to the last byte, and asks once to be told of room', () => {
    const { writer, reader } = newRing(64);
    assert.deepEqual(
      [32, 24, 8, 8].map((size) => writer.reserve(size)),
      [0, 32, 56, -1],
    );
    const { cursor } = writer;
    writer.publish();
    assert.deepEqual([reader.next(), reader.next(), reader.next(), reader.next()], [0, 32, 56, -1]);
    assert.equal(writer.hasRoom(8), false);
    assert.deepEqual([reader.release(), reader.release()], [true, false]);
    assert.equal(writer.reserve(32), 0);
    assert.equal(writer.isUnreleased(cursor), false);
  });

  it('takes a record of half its size whenever it is empty', () => {
    for (let used = 0; used < 64; used += 8) {
      const { writer, reader } = newRing(64);
      for (const size of [...Array(used / 8).fill(8), 32]) {
        const at = write(writer, size, 7);
        writer.publish();
        assert.equal(reader.next(), at);
        assertRecord(reader, at, size, 7);
        reader.release();
      }
    }
  });

  it('goes on when its cursors wrap, after 4 GiB', () => {
    const SIZE = 300_008;
    const { writer, reader } = newRing(1 << 20);
    for (let written = 0, read = 0; read * SIZE < 2 ** 32 + 2 ** 22; read++) {
      for (let at; (at = writer.reserve(SIZE)) >= 0; assert(written - read <= 3)) {
        writer.region.words[(at >> 2) + 1] = written++;
      }
      writer.publish();
      assert.equal(reader.region.words[(reader.next() >> 2) + 1], read);
      assert(reader.release());
    }
  });

  it('carries records to another thread and back, whole and in order, and loses no wake-up', async (test) => {
    const COUNT = 20_000;
    const [MAIN, WORKER] = [0, 1];
    const sizeOf = (number) => 8 + ((number * 37) % 249);
    // The ring back is the smaller, so that both fill.
    const [requests, replies] = [ringMemory(2048), ringMemory(512)];
    const bells = new Int32Array(new SharedArrayBuffer(8));
    const workerData = { requests, replies, bells, count: COUNT };
    const worker = new Worker(new URL('./ring-echo.js', import.meta.url), { workerData, execArgv: [] });
    test.after(() => worker.terminate());
    const exit = once(worker, 'exit');
    const [writer, reader] = [new RingWriter(requests), new RingReader(replies)];
    const ringWorker = () => (Atomics.add(bells, WORKER, 1), Atomics.notify(bells, WORKER));

    let [sent, received] = [0, 0];
    while (received < COUNT) {
      const rung = Atomics.load(bells, MAIN);
      const before = sent;
      while (sent < COUNT && write(writer, sizeOf(sent), sent) >= 0) sent++;
      writer.publish();
      if (sent > before) ringWorker();
      for (let at; (at = reader.next()) >= 0; received++)
        assertRecord(reader, at, sizeOf(received), received);
      if (reader.release()) ringWorker();
      if (received < COUNT) await Promise.race([Atomics.waitAsync(bells, MAIN, rung).value, exit]);
    }
    assert.deepEqual(await exit, [0]);
  });
});
