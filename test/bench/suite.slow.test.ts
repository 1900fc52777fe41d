import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import * as calls from '../../bench/suite/calls.js';
import handlers from '../../bench/suite/handlers.js';
import { closedLoop } from '../../bench/suite/loads.js';
import { Bench } from '../../bench/suite/peers/shardrpc-handlers.js';
import { replayed } from '../../bench/suite/replay.js';
import { verdicts } from '../../bench/suite/targets.js';
import { meter } from '../../bench/suite/usage.js';
import { newServer, scratchFolder } from '../support/harness.js';
import { runNode, startNode } from '../support/programs.js';

const MAIN = 'bench/suite/main.ts';

describe('the benchmark', () => {
  it('runs the chosen peers and workloads, and writes JSON and a chart', async (test) => {
    const folder = scratchFolder(test);
    const [json, svg] = [join(folder, 'run.json'), join(folder, 'run.svg')];
    const flags = [
      '--peer',
      'c, bind$|released, shards|, corked|birpc|capnweb|Piscina|grpc',
      '--workload',
      'struct',
      '--rounds',
      '2',
      '--seconds',
      '0.02',
    ];
    const output = await runNode(test, [MAIN, ...flags, '--json', json, '--svg', svg]);
    const { results } = JSON.parse(readFileSync(json, 'utf8'));
    assert.deepEqual(Object.keys(results), ['struct']);
    assert.equal(Object.keys(results.struct).length, 7);
    for (const [peer, samples] of Object.entries(results.struct)) {
      assert.equal(samples.filter(({ callsPerSecond }) => callsPerSecond > 0).length, 2);
      assert(output.includes(`\n${peer} `));
      assert(readFileSync(svg, 'utf8').includes(`>${peer}<`));
    }
  });

  it('names what is wrong with a flag', async (test) => {
    const program = startNode(test, [MAIN, '--peer', 'corba']);
    assert.equal(await program.exit, 1);
    assert.match(program.stderr, /^--peer matches none of: shardrpc, shards;/);
  });

  it('fails on a wrong reply', async () => {
    const api = {
      inc: async (n) => n,
      echo: async (text) => text.slice(1),
      order: async (order) => ({ ...order, totals: { ...order.totals, gross: 0 } }),
      bytes: async (bytes) => Buffer.concat([bytes.subarray(0, -1), Buffer.of(0)]),
    };
    for (const each of [calls.inc, calls.echo, calls.order, calls.bytes(100)])
      await assert.rejects(closedLoop(each, 1).run([api], 10), /wrong reply/);
  });

  it('replays requests that a server counts, and fails on a wrong reply', async (test) => {
    let served = 0;
    const server = newServer(test);
    server.bind(Bench, { ...handlers, inc: (n) => (served++, n + 1), compute: (seed) => seed });
    const port = Number((await server.listen('127.0.0.1:0')).address.split(':')[1]);
    const run = await replayed(calls.incScript, 64, port).run([], 200);
    assert(run.calls > 0);
    assert.equal(run.calls, served);
    await assert.rejects(replayed(calls.computeScript(10), 64, port).run([], 200), /wrong reply/);
  });

  it('judges a target by the median, against the fastest peer and not against a reference', () => {
    const rates = (...all) => all.map((callsPerSecond) => ({ callsPerSecond }));
    const echo = {
      'shardrpc, shards': rates(1, 150, 900),
      birpc: rates(50),
      'tiny-buffer-rpc, batched': rates(100),
      'released, shards': rates(999),
      floor: rates(999),
    };
    assert.deepEqual(
      verdicts({ echo }).map(({ measured, met }) => [measured, met]),
      [[1.5, false]],
    );
  });

  it('counts bytes that have been collected again', () => {
    const used = meter();
    const kept = [];
    for (let n = 0; n < 10_000; n++) kept[0] = new Array(1000).fill(n);
    assert.equal(Math.round(used().heapBytes / 8e6), 10);
  });
});
