import assert from 'node:assert/strict';
import { it } from 'node:test';
import { withStatus } from '../../lib/classic.js';
import { connect, method, service, t, withOptions } from '../../lib/index.js';
import { failsWith, newClient, newServer } from '../support/harness.js';
import { Keyed, KEYS } from './keyed.js';
import { PROC, Probe } from './probe.js';
import { boundClient, rawClient, words } from './raw.js';
import { CLASSIC, probeAt, range, startProbe } from './support.js';

const one = (name, ...rest) => service(name, { run: method(...rest) });

it('takes a key to one shard and one state, whichever dialect carries it', async (test) => {
  const server = newServer(test, { shards: 3 });
  server.mount(Keyed, new URL('./keyed.ts', import.meta.url));
  const [native, classic] = await Promise.all(
    [{}, CLASSIC].map(async (options) => {
      const { address } = await server.listen(0, options);
      return (await newClient(test, address, options)).get(Keyed);
    }),
  );
  for (const [name, [, , argsOf]] of Object.entries(KEYS)) {
    const shards = new Set();
    for (const args of range(16, argsOf)) {
      const [shard, count] = await native[name](...args);
      assert.deepEqual(await classic[name](...args), [shard, count + 1], name);
      shards.add(shard);
    }
    assert(shards.size > 1 || name === 'bool', name);
  }
});

it('is off unless a listener asks for it', async (test) => {
  const { address, cells } = await startProbe(test, { dialect: 'native' });
  const raw = await rawClient(test, address);
  raw.send(2, PROC.count, words(1));
  await raw.closed;
  assert.equal(cells[1], 0);
  await assert.rejects(connect(address, { dialect: 'yfs' }), /dialect must be "native" or "classic"/);
});

it('reaches only the methods that have a proc, and sends no metadata', async (test) => {
  const { address } = await startProbe(test);
  const probe = await probeAt(test, address);
  await failsWith(probe.nativeOnly(), 'UNKNOWN_METHOD', 'not-executed', /nativeOnly.*no proc/);
  await failsWith(withOptions(probe, { metadata: { a: 'b' } }).inc(1), 'BAD_ARGUMENTS', 'not-executed');
  assert.deepEqual(await (await boundClient(test, address)).call(2, -1), [-8, undefined]);
});

it('refuses proc 1 and a proc that is taken, by name', (test) => {
  const server = newServer(test);
  const handlers = { run() {}, walk() {} };
  const [run, walk] = range(2, () => method([], t.void, { proc: 5 }));
  assert.throws(() => server.bind(one('A', [], t.void, { proc: 1 }), handlers), /A\.run .*proc 1/);
  assert.throws(() => server.bind(service('B', { run, walk }), handlers), /B\.walk has proc 5.*B\.run/);
  server.bind(service('C', { run }), handlers);
  assert.throws(() => server.mount(service('D', { walk }), import.meta.url), /D\.walk has proc 5.*C\.run/);
  server.unbind('C');
  server.bind(service('D', { walk }), handlers);
});

it('refuses a type that the dialect cannot carry, with the method and the path', (test) => {
  const server = newServer(test);
  const bind = (args, result) => () => server.bind(one('A', args, result, { proc: 2 }), { run() {} });
  for (const type of [t.f32, t.f64, t.date, t.json, t.optional(t.i32), t.nullable(t.i32), t.enum('a')]) {
    assert.throws(bind([t.struct({ part: type })], t.void), /A\.run .*argument 0\.part.*cannot carry t\./);
    assert.throws(bind([], t.array(type)), /A\.run .*the result.*cannot carry t\./);
  }
  assert.throws(bind([withStatus(t.i32)], t.void), /A\.run .*whole result/);
  bind([], withStatus(t.i32))();
});

it('carries a status beside the result in both dialects, and never a negative one', async (test) => {
  const { server, address } = await startProbe(test);
  const classic = await probeAt(test, address);
  const native = await probeAt(test, (await server.listen(0)).address, { dialect: 'native' });
  for (const status of [0, 3, 2 ** 31 - 1]) {
    for (const probe of [classic, native]) {
      assert.deepEqual(await probe.status(status), { status, value: 'beside it' });
    }
  }
  await failsWith(classic.status(2 ** 31), 'BAD_REPLY', 'executed');
  const Plain = one('Plain', [t.u32], t.string, { proc: Probe.methods.status.proc });
  assert.equal(await (await newClient(test, address, CLASSIC)).get(Plain).run(3), 'beside it');
});
