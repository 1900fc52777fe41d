// A thread that copies each record from one ring to another. It sleeps only as the rings tell it to.
import { workerData } from 'node:worker_threads';
import { RingReader, RingWriter } from '../../lib/shard/ring.js';

const { requests, replies, bells, count } = workerData;
const reader = new RingReader(requests);
const writer = new RingWriter(replies);
const [MAIN, WORKER] = [0, 1];

function ringMain() {
  Atomics.add(bells, MAIN, 1);
  Atomics.notify(bells, MAIN);
}

function waitFor(attempt) {
  for (;;) {
    const rung = Atomics.load(bells, WORKER);
    const at = attempt();
    if (at >= 0) return at;
    Atomics.wait(bells, WORKER, rung);
  }
}

for (let done = 0; done < count; done++) {
  const from = waitFor(() => reader.next());
  const size = reader.region.words[from >> 2];
  const to = waitFor(() => writer.reserve(size));
  writer.region.bytes.set(reader.region.bytes.subarray(from + 4, from + size), to + 4);
  writer.publish();
  ringMain();
  if (reader.release()) ringMain();
}
