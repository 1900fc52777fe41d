/** Listens on a WebSocket address, in one process, in a thread or in two workers of a cluster, and prints what came of it. */
import cluster from 'node:cluster';
import { once } from 'node:events';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { createServer } from '../../lib/index.js';

const print = (_fields, message) => console.log(message);
const logger = { debug() {}, info: print, warn: print, error: print };

const listen = (address) =>
  createServer({ logger })
    .listen(address)
    .then(
      (listening) => listening.address,
      (error) => `failed: ${error.message}`,
    );

if (cluster.isWorker) {
  process.send(await listen(process.env.ADDRESS));
} else if (!isMainThread) {
  parentPort.postMessage(await listen('ws://127.0.0.1:0'));
} else {
  let result = 'ws://127.0.0.1:0';
  if (process.argv[2] === 'cluster') {
    // The second worker asks for the port of the first as the first did, or by its number if that was not shared.
    const fork = async (ADDRESS) => (await once(cluster.fork({ ADDRESS }), 'message'))[0];
    const first = await fork(result);
    result = await fork(result);
    if (result !== first) result = await fork(first);
    for (const worker of Object.values(cluster.workers)) worker.process.kill();
  } else if (process.argv[2] === 'thread') {
    const worker = new Worker(new URL(import.meta.url));
    [result] = await once(worker, 'message');
    await worker.terminate();
  } else {
    result = await listen(result);
  }
  process.stdout.write(`result: ${result}\n`, () => process.exit());
}
