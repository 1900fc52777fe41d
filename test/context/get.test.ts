import assert from 'node:assert/strict';
import { after, before, beforeEach, describe, it } from 'node:test';
import { Reflection } from '../../lib/contract/reflection.js';
import { connect, createServer, release, withOptions } from '../../lib/index.js';
import { SessionTable } from '../../lib/server/session-table.js';
import { DirectSource } from '../../lib/server/direct-source.js';
import { memory } from '../../lib/state.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { hashOf } from '../support/raw-native.js';
import hopHandlers from './hop-handlers.js';
import { Cell, Door, Hops, Refused, Vault } from './hops.js';

const PLACES = ['bound', 'mounted', 'stateful'];
const PAIRS = PLACES.flatMap((from) => PLACES.map((to) => [from, to]));
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };
const ADA = { credentials: 'ada' };
const keyOnShard = (shard) => [...'abcdefgh'].find((key) => hashOf(key) % 2 === shard);

async function startHops(options) {
  const cells = new Int32Array(new SharedArrayBuffer(16));
  const authenticate = ({ credentials }) => credentials;
  const server = createServer({
    shards: 2,
    store: memory(),
    logger: SILENT,
    reflection: true,
    authenticate,
    ...options,
  });
  const url = new URL('./hop-handlers.ts', import.meta.url);
  server.bind(Hops, hopHandlers({ data: { cells } }), { name: 'bound' });
  server.mount(Hops, url, { name: 'mounted', data: { cells } });
  server.mount(Hops, url, { name: 'stateful', data: { cells, isStateful: true } });
  server.bind(Door, {
    open: () => ({ shown: () => 'shown', hidden: () => 'hidden' }),
    openThroughContext: ({ get }) =>
      get(Door)
        .open()
        .then(String, ({ message }) => message),
  });
  const { address } = await server.listen(0);
  return { server, address, cells, client: await connect(address, ADA) };
}

describe('context.get', () => {
  let server, address, cells, client;
  before(async () => ({ server, address, cells, client } = await startHops()));
  after(async () => {
    await client.close();
    await server.close({ timeoutMs: 200 });
  });
  beforeEach(() => cells.fill(0));
  const at = (name, options = {}) => withOptions(client.get(Hops, name), options);

  it('passes on the principal, the metadata and the deadline, and gives each call an id of its own', async () => {
    const ids = [];
    for (const [from, to] of PAIRS) {
      const stub = at(from, { metadata: { tenant: 'x' }, timeoutMs: 50_000 });
      const [outer, ...nested] = await stub.visit(
        'a',
        [
          [to, 'b'],
          [from, 'c'],
        ],
        'return',
      );
      assert.equal(nested.length, 2);
      for (const { principal, metadata, deadline } of nested) {
        assert.deepEqual([principal, { ...metadata }], ['ada', { tenant: 'x', first: 'go', then: 'live' }]);
        // Each hop counts the time that is left from its arrival.
        assert(Math.abs(deadline - outer.deadline) < 25_000);
      }
      ids.push(...[outer, ...nested].map(({ callId }) => callId));
    }
    assert.equal(new Set(ids).size, 3 * PAIRS.length);
    for (const id of ids) assert.match(id, /^[0-9a-f]{40}$/);
    const [, endless] = await at('bound', { timeoutMs: Infinity }).visit('a', [['mounted', 'b']], 'return');
    assert.equal(endless.deadline, Infinity);
  });

  it('passes on the signal', async () => {
    for (const [done, [from, to]] of PAIRS.entries()) {
      const giveUp = new AbortController();
      const call = at(from, { signal: giveUp.signal }).visit('a', [[to, 'b']], 'hang');
      await until(() => cells[Cell.WAITING] > done);
      giveUp.abort();
      await failsWith(call, 'CANCELLED', 'unknown');
      await until(() => cells[Cell.ABORTED] > done);
    }
    await until(() => server.stats().callsInFlight === 0);
  });

  it('throws a declared error as its class, and says why a call was refused', async () => {
    for (const [from, to] of PAIRS) {
      const isIntact = (error) => error instanceof Refused && error.reason === 7;
      await assert.rejects(at(from).visit('a', [[to, 'b']], 'refuse'), isIntact);
    }
    await assert.rejects(at('mounted').visit('a', [['nobody', 'b']], 'return'), /OBJECT_GONE not-executed/);
    assert.match(await client.get(Door).openThroughContext(), /cannot carry references/);
    const endless = Array.from({ length: 65 }, () => ['bound', 'a']);
    await assert.rejects(at('bound').visit('a', endless, 'return'), /TOO_LARGE not-executed/);
  });

  it('fails at once for a key that its own chain of calls holds', async () => {
    for (const between of [
      [],
      ...PLACES.map((place) => [
        [place, 'b'],
        [place, 'c'],
      ]),
    ]) {
      const call = at('stateful').visit('a', [...between, ['stateful', 'a']], 'return');
      await assert.rejects(call, /DEADLOCK not-executed/);
    }
  });

  it('reaches an internal method, which the network, references and reflection do not have', async () => {
    for (const [from, to] of PAIRS) assert.equal(await at(from).callHidden('a', to), "a's neighbour");
    for (const place of PLACES) await failsWith(at(place).hidden('a'), 'UNKNOWN_METHOD', 'not-executed');
    const vault = await client.get(Door).open();
    await failsWith(vault.hidden(), 'UNKNOWN_METHOD', 'not-executed');
    assert.equal(await vault.shown(), 'shown');
    await failsWith(vault.hidden(), 'UNKNOWN_METHOD', 'not-executed');
    release(vault);
    const { contracts } = await client.get(Reflection).list();
    const methodsOf = (wanted) =>
      contracts.find(({ name }) => name === wanted.name).methods.map(({ name }) => name);
    assert.deepEqual([methodsOf(Hops), methodsOf(Vault)], [['visit', 'callHidden'], ['shown']]);
  });

  it("does not wait behind its caller's backlog", async () => {
    for (const place of ['bound', 'mounted']) {
      const giveUp = new AbortController();
      const busy = at(place, { signal: giveUp.signal });
      const first = at(place).visit('a', [[place, 'a']], 'return');
      const backlog = Array.from({ length: 2000 }, () => busy.visit('a', [], 'block'));
      const winner = await Promise.race([first, backlog.at(-1)]);
      giveUp.abort();
      await Promise.allSettled(backlog);
      assert.equal(winner, await first);
    }
  });

  it("fails when its callee's shard dies, unless the callee is stateful", async () => {
    const [caller, callee] = [keyOnShard(0), keyOnShard(1)];
    await assert.rejects(
      at('mounted').visit(caller, [['mounted', callee]], 'dieOnce'),
      /SHARD_CRASHED executed/,
    );
    cells.fill(0);
    assert.equal((await at('bound').visit(caller, [['stateful', callee]], 'dieOnce')).length, 2);
    assert.equal(cells[Cell.DEATHS], 2);
  });

  it("is cancelled when its caller's shard dies, and keeps nothing for a dead thread or a client that has left", async (test) => {
    const opened = test.mock.method(SessionTable.prototype, 'openDirect').mock;
    const closed = test.mock.method(DirectSource.prototype, 'close').mock;
    const allClosed = () =>
      opened.calls.every(({ result }) => closed.calls.some((call) => call.this === result));
    const own = await newClient(test, address, ADA);
    const dying = withOptions(own.get(Hops, 'mounted'), { metadata: { then: 'die' } });
    const call = dying.visit(keyOnShard(0), [['bound', 'b']], 'hang');
    await until(() => cells[Cell.WAITING] === 2);
    cells[Cell.GATE] = 1;
    await failsWith(call, 'SHARD_CRASHED', 'executed');
    await until(() => cells[Cell.ABORTED] === 1 && allClosed());
    await own.get(Hops, 'bound').visit(
      'a',
      [
        ['mounted', 'b'],
        ['stateful', 'c'],
        ['bound', 'd'],
      ],
      'return',
    );
    assert.equal(opened.callCount(), 4);
    await own.close();
    await until(allClosed);
  });
});

it("context.get does not count against its caller's limit, and works while the server drains", async (test) => {
  const { server, cells, client } = await startHops({
    shards: 1,
    limits: { maxCallsInFlight: PLACES.length },
  });
  test.after(() => Promise.all([client.close(), server.close({ timeoutMs: 200 })]));
  const visit = (from, key, options = {}) =>
    withOptions(client.get(Hops, from), options).visit(
      key,
      PLACES.map((to) => [to, `${key} ${to}`]),
      'return',
    );
  const calls = PLACES.map((from) => visit(from, from, { metadata: { first: 'wait' } }));
  await until(() => cells[Cell.WAITING] === PLACES.length);
  const closing = server.close({ timeoutMs: 60_000 });
  cells[Cell.GATE] = 1;
  for (const seen of await Promise.all(calls)) assert.equal(seen.length, 4);
  await closing;
});
