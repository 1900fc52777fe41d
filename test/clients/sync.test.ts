import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { after, before, describe, it } from 'node:test';
import { promisify } from 'node:util';
import { callIdOf, method, outcomeOf, service, t, withOptions } from '../../lib/index.js';
import { connectSync, withoutBlocking } from '../../lib/sync.js';
import { Lab, QuotaError } from '../fixtures/lab.js';
import { Tracer } from '../fixtures/tracer.js';
import { Zoo } from '../fixtures/zoo.js';
import { failsWith, newClient, newServer, scratchFolder } from '../support/harness.js';
import { ROOT, startNode } from '../support/programs.js';
import { FULL_ONLY } from '../support/scale.js';
import { Money, Till } from './till.js';

const Gate = service('test.Gate', { open: method([], t.void) });
const rpcError = (code, outcome, message = /./) => ({ name: 'RpcError', code, outcome, message });

async function runScript(source, cwd = ROOT) {
  const args = ['--input-type=module', '-e', source];
  return (await promisify(execFile)(process.execPath, args, { cwd, timeout: 60_000 })).stdout;
}

describe('a blocking client', () => {
  const cleanUps = [];
  let address, classicAddress, client, lab, stuck;
  before(async () => {
    const program = startNode({ after: (task) => cleanUps.push(task) }, ['test/clients/sync-server.ts']);
    [, address, classicAddress] = await program.says(/at (\S+) (\S+)\n/);
    client = connectSync(address, { logger: undefined });
    lab = client.get(Lab);
    stuck = client.get(Lab, 'never opened');
  });
  after(() => {
    client?.close();
    for (const task of cleanUps) task();
  });

  it("has the handler's id on a failure, and an id of its own on one that never left", () => {
    const tracer = client.get(Tracer);
    const ids = [tracer.id(0)];
    for (const call of [() => tracer.withCallback(() => {}), () => tracer.id('text')])
      assert.throws(call, (error) => ids.push(callIdOf(error)) > 0);
    assert.throws(tracer.fail, (error) => ids.push(error.message) > 0 && callIdOf(error) === error.message);
    assert.equal(new Set(ids).size, 4);
    for (const id of ids) assert.match(id, /^[0-9a-f]{40}$/);
  });

  it('returns values, small, large and custom, that are its own', () => {
    assert.equal(lab.inc(1), 2);
    const small = lab.echo(Uint8Array.of(1, 2, 3));
    const large = new Uint8Array(3_000_000).fill(7);
    assert.deepEqual(lab.echo(large), large);
    assert.deepEqual(small, Uint8Array.of(1, 2, 3));
    assert.deepEqual(client.get(Till).double(new Money(21)), new Money(42));
  });

  it('throws errors with their class and outcome', () => {
    assert.throws(
      () => lab.fail('listed'),
      (error) => error instanceof QuotaError && error.limit === 7 && outcomeOf(error) === 'executed',
    );
    assert.throws(() => lab.fail('builtIn'), RangeError);
    assert.throws(() => lab.inc('one'), rpcError('BAD_ARGUMENTS', 'not-executed'));
    assert.throws(() => client.get(Lab, 'nobody').inc(1), rpcError('OBJECT_GONE', 'not-executed', /nobody/));
  });

  it('speaks the classic dialect', () => {
    using classic = connectSync(classicAddress, { dialect: 'classic' });
    assert.deepEqual(classic.get(Till).double(new Money(4)), new Money(8));
    assert.throws(() => classic.get(Lab).inc(1), rpcError('UNKNOWN_METHOD', 'not-executed', /proc/));
  });

  it('times out, also when the handler gives up at the deadline, and stays usable', () => {
    assert.throws(() => withOptions(stuck, { timeoutMs: 20 }).hold(1), { code: 'TIMEOUT' });
    const hasty = withOptions(client.get(Till), { timeoutMs: 5 });
    for (let n = 0; n < 20; n++) assert.throws(() => hasty.giveUp(), { code: 'TIMEOUT' });
    assert.equal(lab.inc(2), 3);
  });

  it('takes metadata and signals from withOptions', async () => {
    assert.deepEqual({ ...withOptions(lab, { metadata: { user: 'ada' } }).seen().metadata }, { user: 'ada' });
    assert.throws(
      () => withOptions(lab, { signal: AbortSignal.abort() }).inc(1),
      rpcError('CANCELLED', 'not-executed'),
    );
    const controller = new AbortController();
    const pending = withOptions(withoutBlocking(stuck), { signal: controller.signal }).hold(2);
    controller.abort('enough');
    assert.equal((await failsWith(pending, 'CANCELLED', 'unknown')).cause, 'enough');
  });

  it('starts calls without blocking, to be waited for, awaited or cancelled later', async () => {
    const later = withoutBlocking(lab);
    const [first, second, third] = [later.hold(3), later.hold(3), later.hold(3)];
    assert.equal(lab.count(3), 4);
    assert.equal(first.ready, false);
    third.cancel();
    assert.throws(() => third.wait(), rpcError('CANCELLED', 'unknown'));
    client.get(Gate).open();
    assert.equal(await second, 2);
    assert.deepEqual([first.wait(), first.ready], [1, true]);
    first.cancel();
    assert.equal(first.wait(), 1);
    await assert.rejects(async () => later.fail('listed'), QuotaError);
  });

  it('runs each call once over connections that break', () => {
    using lossy = connectSync(address, { lossy: 10 });
    for (let n = 1; n <= 200; n++) assert.equal(lossy.get(Lab).count(4), n);
  });

  it('goes through more names than its thread remembers', FULL_ONLY, () => {
    const calls = Array.from({ length: 16_500 }, (_, n) =>
      withoutBlocking(client.get(Till, `${n}`)).giveUp(),
    );
    assert.throws(() => calls.at(-1).wait(), { outcome: 'not-executed' });
    assert.equal(lab.inc(5), 6);
  });

  it('fails outstanding and later calls when it closes', () => {
    const own = connectSync(address);
    const pending = withoutBlocking(own.get(Lab, 'never opened')).hold(5);
    own.close();
    own.close();
    assert.throws(() => pending.wait(), rpcError('CANCELLED', 'unknown'));
    assert.throws(() => own.get(Lab).inc(1), rpcError('CANCELLED', 'not-executed', /closed/));
  });

  it('says so when the address refuses, or the server is on the thread that blocks', async (test) => {
    const nowhere = `unix:${join(scratchFolder(test), 'none')}`;
    assert.throws(
      () => connectSync(nowhere),
      rpcError('UNAVAILABLE', 'not-executed', /Cannot connect.*ENOENT/),
    );
    const own = await newServer(test).listen(0);
    assert.throws(() => connectSync(own.address, { connectTimeoutMs: 50 }), /another thread or process/);
  });

  it('says what it cannot do', async (test) => {
    const zoo = client.get(Zoo);
    for (const call of [() => zoo.adopt('Rex'), () => zoo.ask(() => 1, 1), () => zoo.count(1)])
      assert.throws(call, rpcError('BAD_ARGUMENTS', 'not-executed', /references, callbacks or streams/));
    const upload = new PassThrough();
    const uploads = client.get(service('test.Uploads', { put: method([t.stream(t.bytes)], t.void) }));
    assert.throws(() => uploads.put(upload), { code: 'BAD_ARGUMENTS' });
    await once(upload, 'close');
    assert.throws(() => connectSync(address, { interceptors: [] }), /cannot take this interceptors/);
    assert.throws(() => connectSync(address, { logger: console }), /cannot take this logger/);
    assert.throws(() => connectSync(() => {}), /cannot take this address/);
    for (const stub of [{}, (await newClient(test, address)).get(Lab)])
      assert.throws(() => withoutBlocking(stub), /takes a stub of a client from connectSync/);
  });

  it('lets a built program end without close(), but not before a call that it awaits', async () => {
    const output = await runScript(`
      import { method, service, t } from 'shardrpc';
      import { connectSync, withoutBlocking } from 'shardrpc/sync';
      const lab = connectSync('${address}').get(service('test.Lab', { inc: method([t.i32], t.i32) }));
      console.log(String(lab.inc(1)));
      withoutBlocking(lab).inc(2).then((sum) => console.log(String(sum)));`);
    assert.equal(output, '2\n3\n');
  });

  it('reports why its thread cannot start', async (test) => {
    const folder = scratchFolder(test);
    for (const name of ['dist', 'package.json'])
      cpSync(join(ROOT, name), join(folder, name), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
    writeFileSync(join(folder, 'dist/lib/entry/sync-thread.js'), 'throw new Error("a broken install");');
    const script = `import { connectSync } from 'shardrpc/sync'; connectSync('${address}');`;
    await assert.rejects(runScript(script, folder), /own thread has failed: Error: a broken install/);
  });
});
