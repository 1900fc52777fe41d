import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect as dial } from 'node:net';
import { describe, it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { withOptions } from '../../lib/index.js';
import { failsWith, inLanes, until } from '../support/harness.js';
import { nodeArguments, ROOT, startNode } from '../support/programs.js';
import { newBench, startServer, startServerProcess, stubsFor } from './support.js';

const POSIX = { skip: process.platform === 'win32', concurrency: 3 };

describe('a server process', POSIX, () => {
  it('that is killed under load runs nothing twice, and every outcome is true', async (test) => {
    const bench = newBench(test);
    const first = await startServerProcess(test, bench);
    const { rig } = await stubsFor(test, first.address);
    const waiting = failsWith(rig.wait('waiting'), 'SERVER_RESTARTED', 'unknown');
    const outcomes = new Map();
    let last = Infinity;
    const load = inLanes(
      16,
      (number) => number < last,
      async (number) => {
        const ended = rig.note(`${number}`).then(() => 'executed');
        outcomes.set(`${number}`, await ended.catch((error) => error.outcome));
      },
    );
    await until(() => outcomes.size > 100);
    first.child.kill('SIGKILL');
    await first.exit;
    last = outcomes.size + 200;
    await startServerProcess(test, bench, { address: first.address });
    await Promise.all([load, waiting]);

    const ran = new Set(bench.journal());
    assert.equal(ran.size, bench.journal().length);
    assert(ran.has('waiting'));
    const known = [...outcomes].filter(([, outcome]) => outcome !== 'unknown');
    for (const [id, outcome] of known) assert.equal(ran.has(id), outcome === 'executed', id);
    assert(outcomes.size - known.length <= 16, 'only calls in flight may be unknown');
    assert.equal(await rig.note('after'), 'after');
  });

  it('that is paused until its client reconnects runs each call once', async (test) => {
    const bench = newBench(test);
    const { child, address } = await startServerProcess(test, bench);
    const warnings = [];
    const logger = { debug() {}, info() {}, error() {}, warn: (...parts) => warnings.push(parts) };
    const { rig } = await stubsFor(test, address, { pingIntervalMs: 250, logger });
    const before = rig.wait('before');
    await until(() => bench.journal().length === 1);
    child.kill('SIGSTOP');
    warnings.length = 0;
    const during = rig.wait('during');
    await until(() => warnings.length > 0);
    bench.set('open');
    child.kill('SIGCONT');
    assert.deepEqual(await Promise.all([before, during]), ['before', 'during']);
    assert.deepEqual(bench.journal(), ['before', 'during']);
  });

  it('that is paused past the lease and the stall limit blames neither client nor shard', async (test) => {
    const bench = newBench(test);
    const options = { leaseMs: 2000, limits: { maxShardStallMs: 2000 } };
    const { child, address } = await startServerProcess(test, bench, { mounted: true, options });
    const { rig, stats } = await stubsFor(test, address);
    const before = rig.wait('before');
    await until(() => bench.journal().length === 1);
    child.kill('SIGSTOP');
    // The length of the pause is the fault itself.
    await Promise.all([
      failsWith(withOptions(rig, { timeoutMs: 1000 }).wait('late'), 'TIMEOUT', 'unknown'),
      sleep(3500),
    ]);
    child.kill('SIGCONT');
    bench.set('open');
    assert.equal(await before, 'before');
    assert.equal((await stats()).shards[0].restarts, 0);
    assert.equal(new Set(bench.journal()).size, bench.journal().length);
  });

  it('that runs out of file descriptors keeps its clients, and recovers', async (test) => {
    const settings = JSON.stringify({ folder: newBench(test).folder, mounted: true });
    const command = [process.execPath, ...nodeArguments(['test/faults/server.ts', settings])];
    const child = spawn('sh', ['-c', 'ulimit -n 200 && exec "$@"', 'sh', ...command], { cwd: ROOT });
    test.after(() => child.kill('SIGKILL'));
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
    const says = async (pattern) => {
      await until(() => pattern.test(output) || child.exitCode !== null || child.signalCode !== null, 60_000);
      return pattern.exec(output) ?? assert.fail(output);
    };
    const [, address, port] = await says(/listening on (\S+:(\d+))\n/);
    const { rig, control, stats } = await stubsFor(test, address);
    const thread = await rig.thread(false);

    assert.equal(await control.takeDescriptors(), 'EMFILE');
    const surplus = dial(Number(port), '127.0.0.1').on('error', () => {});
    await once(surplus.resume(), 'close');
    const newcomer = stubsFor(test, address, { connectTimeoutMs: 60_000 });
    assert.equal(await rig.thread(false), thread);

    // A new thread needs descriptors too, so take those that the old one gives back.
    await failsWith(rig.thread(true), 'SHARD_CRASHED', 'executed');
    await until(async () => {
      await control.takeDescriptors();
      const [{ ready, restarts }] = (await stats()).shards;
      if (ready) await failsWith(rig.thread(true), 'SHARD_CRASHED', 'executed');
      return restarts >= 4;
    }, 60_000);
    await says(/shard 0 died/);
    const queued = rig.thread(false);
    await control.freeDescriptors();
    assert.notEqual(await queued, thread);
    assert.equal(await (await newcomer).rig.note('newcomer'), 'newcomer');
  });
});

describe('a client process', POSIX, () => {
  async function start(test, options) {
    const bench = await startServer(test, 'bind', options);
    const program = startNode(test, ['test/faults/client.ts', bench.address]);
    await until(() => bench.journal().length === 1, 120_000);
    return { ...bench, program };
  }

  it('that is killed has its handlers aborted and its client session freed after the lease', async (test) => {
    const { server, program, journal } = await start(test, { leaseMs: 2000 });
    program.child.kill('SIGKILL');
    await until(() => journal().length === 2 && server.stats().callsInFlight === 0);
    assert.deepEqual(journal(), ['first', 'first SESSION_EXPIRED']);
    const { sessions, connections, replyWindow } = server.stats();
    assert.deepEqual([sessions, connections, replyWindow.entries], [0, 0, 0]);
  });

  it('that is paused within the lease gets the reply that was made meanwhile', async (test) => {
    const { server, program, journal, set } = await start(test);
    program.child.kill('SIGSTOP');
    set('open');
    await until(() => server.stats().callsInFlight === 0);
    program.child.kill('SIGCONT');
    assert.equal(await program.exit, 0, program.stderr);
    assert.equal(program.stdout, 'first\nsecond\n');
    assert.deepEqual(journal(), ['first', 'second']);
  });

  it('that is paused past the lease is told so, and its call does not run again', async (test) => {
    const { program, journal } = await start(test, { leaseMs: 2000 });
    program.child.kill('SIGSTOP');
    await until(() => journal().length === 2);
    program.child.kill('SIGCONT');
    assert.equal(await program.exit, 0, program.stderr);
    assert.equal(program.stdout, 'SESSION_EXPIRED unknown\nsecond\n');
    assert.deepEqual(journal(), ['first', 'first SESSION_EXPIRED', 'second']);
  });
});
