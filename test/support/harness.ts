import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { connect, createServer, RpcError } from '../../lib/index.js';
import { assertNoReferences, watchForLeaks } from './leaks.js';

// Programs and threads that are no test file import this too.
if (isMainThread && /\.test\.[jt]s$/.test(process.argv[1])) watchForLeaks();

const opened = new WeakMap();

/** The servers and clients of a test. The clients close first, so that a server shows what they left in it. */
function openedBy(test) {
  if (opened.has(test)) return opened.get(test);
  const [servers, clients] = [[], []];
  opened.set(test, { servers, clients });
  test.after(async () => {
    try {
      await Promise.all(clients.map((client) => client.close()));
      await Promise.all([...clients, ...servers].map(assertNoReferences));
    } finally {
      await Promise.all(servers.map((server) => server.close({ timeoutMs: 200 })));
    }
  });
  return opened.get(test);
}

/** A server that is checked for leaked references and closed when the test ends. */
export function newServer(test, options = {}) {
  const server = createServer({ shards: 2, ...options });
  openedBy(test).servers.push(server);
  return server;
}

/** A client that is closed and checked for leaked references when the test ends. */
export async function newClient(test, address, options = {}) {
  const client = await connect(address, options);
  openedBy(test).clients.push(client);
  return client;
}

/** Serves `handlers` (an object to bind, or the URL of a module to mount), and connects a client. */
export async function serve(test, contract, handlers, options = {}) {
  const server = newServer(test, options.server);
  if (handlers instanceof URL) server.mount(contract, handlers, options.mount);
  else server.bind(contract, handlers);
  const { address } = await server.listen(0, options.listen);
  const client = await newClient(test, address, options.client);
  return { server, address, client, stub: client.get(contract) };
}

/** Waits for a state that has no event of its own. The limit only ends a test that has already failed. */
export async function until(condition, limitMs = 30_000) {
  for (const began = Date.now(); !(await condition()); await sleep(2)) {
    assert(Date.now() - began < limitMs, `still not true: ${condition}`);
  }
}

/** Asserts that a call fails with this `RpcError`, and returns it. */
export async function failsWith(call, code, outcome, message = /./) {
  const error = await call.then(
    (value) => assert.fail(`expected ${code}, but the call returned ${String(value)}`),
    (thrown) => thrown,
  );
  assert(error instanceof RpcError, `expected an RpcError, got ${error?.stack}`);
  assert.deepEqual([error.code, error.outcome], [code, outcome], error.message);
  assert.match(error.message, message);
  return error;
}

/** A promise with its `resolve` on it. */
export function gate() {
  let open;
  const promise = new Promise((resolve) => (open = resolve));
  return Object.assign(promise, { open });
}

/** A folder that is removed when the test ends. */
export function scratchFolder(test) {
  const folder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
  test.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Runs `task(0)`, `task(1)` and so on, `inFlight` at a time, while `more` says so. Returns how many ran. */
export async function inLanes(inFlight, more, task) {
  let next = 0;
  const lane = async () => {
    while (more(next)) await task(next++);
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return next;
}
