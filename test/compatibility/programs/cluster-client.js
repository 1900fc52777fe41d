import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectCluster } from 'shardrpc/cluster';
import { Ledger } from './cluster-contract.js';
import { serveRequests } from './requests.js';

const KEYS = {
  locateString: ['', 'a', 'é日本😀', 'long '.repeat(50)],
  locateBytes: [new Uint8Array(), Uint8Array.of(0, 255, 7)],
  locateInteger: [0, 1, -1, 2 ** 31 - 1],
  locateFloat: [0.5, -1e300, 2 ** 40],
  locateBigint: [1n, -(2n ** 63n), 2n ** 60n],
  locateBoolean: [false, true],
  locateDate: [new Date(0), new Date(1e12)],
  locateEnum: ['red', 'green'],
};

let client, ledger, writers, writing;
let isWriting = true;

/** Appends 0, 1, 2 and so on under one key, and checks that the fence rises whenever the owner changes. */
async function write(writer) {
  while (isWriting) {
    const place = await ledger.append(writer.key, writer.count);
    const last = writer.place ?? place;
    assert(place.member === last.member ? place.fence >= last.fence : place.fence > last.fence);
    writer.place = place;
    writer.count++;
    // Leaves the members the CPU to move their slots.
    await sleep(10);
  }
}

serveRequests({
  async start({ options }) {
    client = await connectCluster({ ...options, timeoutMs: 120_000 });
    ledger = client.get(Ledger);
  },
  slotsOfKeys: () =>
    Promise.all(
      Object.entries(KEYS).flatMap(([name, keys]) => keys.map(async (key) => (await ledger[name](key)).slot)),
    ),
  startWriting(prefix) {
    writers = Array.from({ length: 32 }, (_, n) => ({ key: `${prefix}-${n}`, count: 0 }));
    // A failure is an unhandled rejection, which ends the process and so fails the next request.
    writing = Promise.all(writers.map(write));
  },
  /** The members that took each key's latest write. */
  owners: () => [...new Set(writers.map(({ place }) => place?.member))].sort(),
  /** Returns the number of writes for each key. */
  async stopWriting() {
    isWriting = false;
    await writing;
    return writers.map(({ key, count }) => [key, count]);
  },
  appended: (key) => ledger.appended(key),
  stop: () => client.close(),
});
