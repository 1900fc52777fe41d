/** A program that uses the library under all that jest or vitest fakes. The argument says when the fakes are installed. */
import assert from 'node:assert/strict';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers';
import timerPromises from 'node:timers/promises';

/** As `@sinonjs/fake-timers` does it, with a clock that is never advanced. */
function useFakeTimers() {
  const fake = (result) => Object.assign(() => result(), { clock: {} });
  const handle = () => ({ ref: handle, unref: handle, refresh: handle, hasRef: () => true });
  for (const kind of ['Timeout', 'Interval', 'Immediate']) {
    for (const name of [`set${kind}`, `clear${kind}`]) globalThis[name] = timers[name] = fake(handle);
    timerPromises[`set${kind}`] = fake(() => new Promise(() => {}));
  }
  syncBuiltinESMExports();
  globalThis.queueMicrotask = fake(() => {});
  globalThis.performance = { now: fake(() => 0) };
  Date.now = fake(() => 0);
  process.hrtime = Object.assign(
    fake(() => [0, 0]),
    { bigint: () => 0n },
  );
  // jest gives a test a copy of `process`, so Node's own ticks go on.
  globalThis.process = Object.create(process, { nextTick: { value: fake(() => {}) } });
}

if (process.argv[2] === 'before') useFakeTimers();
const { connect, createServer, withOptions } = await import('../../lib/index.js');
const { Scoped } = await import('./scoped.js');
if (process.argv[2] === 'after') useFakeTimers();

const server = createServer({ shards: 1 });
server.mount(Scoped, new URL('./scoped.ts', import.meta.url));
const { address } = await server.listen(0);
const client = await connect(address);
const stub = client.get(Scoped);
assert.equal(await stub.ask(() => 'answer'), 'answer');
assert.equal((await stub.upload(await stub.count(100), 1000)).length, 100);
await assert.rejects(
  withOptions(stub, { timeoutMs: 20 }).wait(() => {}),
  { code: 'TIMEOUT' },
);

// Only its pings can tell this client that it is cut off. It stays open, and must not keep the process alive.
const pinging = await connect(address, { pingIntervalMs: 100 });
const noticed = new Promise((resolve) => pinging.on('state', resolve));
pinging.setReachable(false);
const call = pinging.get(Scoped).whoAmI();
assert.equal(await noticed, 'reconnecting');
pinging.setReachable(true);
assert.equal(await call, 'nobody');

// An unread stream holds the server until its time-out.
await stub.count(1e6);
await server.close({ timeoutMs: 20 });
await client.close();
console.log('closed');
