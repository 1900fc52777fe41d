// A server in a process of its own. Its argument is its limits, as JSON.
import { createServer } from '../../lib/index.js';
import { Depot } from './contract.js';

const log = (...parts) => console.log(parts.find((part) => typeof part === 'string'));
const logger = { debug() {}, info() {}, warn: log, error: log };
const server = createServer({ logger, limits: JSON.parse(process.argv[2]) });
const lengthOf = ({ length }) => length;

async function* feed() {
  for (;;) yield await Promise.resolve(1);
}

const waiters = new Map();
function hold({ peer: { signal } }) {
  if (!waiters.has(signal)) {
    waiters.set(signal, []);
    signal.addEventListener('abort', () => {
      for (const resolve of waiters.get(signal)) resolve();
      waiters.delete(signal);
    });
  }
  return new Promise((resolve) => waiters.get(signal).push(resolve));
}

server.bind(Depot, {
  echo: (value) => value,
  hold,
  make: (size) => Promise.resolve().then(() => new Uint8Array(size)),
  text: lengthOf,
  strings: lengthOf,
  tables: lengthOf,
  buffers: lengthOf,
  tree() {},
  things: (length) => Array.from({ length }, () => ({ poke() {} })),
  feeds: (length) => Array.from({ length }, feed),
  stats: () => JSON.stringify({ ...server.stats(), heapBytes: process.memoryUsage().heapUsed }),
});
console.log(`listening on ${(await server.listen(0)).address}`);
process.stdin.resume().on('end', () => process.exit());
