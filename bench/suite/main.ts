import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { runCommand } from '../command.js';
import { describeMachine } from '../machine.js';
import { stepsFor } from './calls.js';
import { chart } from './chart.js';
import { measureParts, reportParts } from './micro/main.js';
import { HELP, type Options, readOptions } from './options.js';
import { Pair } from './pair.js';
import type { PeerName } from './peers.js';
import { report } from './report.js';
import type { Results, Rows } from './results.js';
import { verdicts } from './targets.js';
import { type Workload, type WorkloadName, WORKLOADS } from './workloads.js';

const calibration = { computeSteps: stepsFor(200) };
const pairs = new Map<PeerName, Pair>();

async function measure(
  name: WorkloadName,
  { peers, rounds, durationMs }: Options,
  progress: (step: string) => void,
): Promise<Rows> {
  const { stretch = 1, rows: all }: Workload = WORKLOADS[name];
  const rows = all.filter(({ peer }) => peers.includes(peer));
  const samples: Rows = Object.fromEntries(rows.map(({ label }) => [label, []]));
  progress('warming up');
  for (const { peer, label } of rows) {
    const isNew = !pairs.has(peer);
    if (isNew) pairs.set(peer, await Pair.start(peer));
    // Most workloads make too few calls for the compiler to finish its work.
    if (isNew) await pairs.get(peer)!.measure('inc', 'floor', calibration, 2 * durationMs);
    await pairs.get(peer)!.measure(name, label, calibration, stretch * durationMs);
  }
  // Peers take turns, in an order that rotates, so that a slow spell of the machine falls on all of them.
  for (let round = 0; round < rounds; round++) {
    progress(`round ${round + 1} of ${rounds}`);
    for (let turn = 0; turn < rows.length; turn++) {
      const { peer, label } = rows[(turn + round) % rows.length];
      samples[label].push(await pairs.get(peer)!.measure(name, label, calibration, stretch * durationMs));
    }
  }
  return samples;
}

async function run(options: Options): Promise<void> {
  const { workloads, rounds, durationMs, json, svg } = options;
  const machine = describeMachine();
  const method = `${machine}. Medians of ${rounds} rounds of ${durationMs / 1000} s, on loopback.`;
  console.log(method);
  const results: Results = {};
  try {
    for (const [at, name] of workloads.entries()) {
      const progress = (step: string): void =>
        console.error(`[${at + 1}/${workloads.length}] ${WORKLOADS[name].title}: ${step}`);
      if (name !== 'cluster' || spawnSync('etcd', ['--version']).error === undefined)
        results[name] = await measure(name, options, progress);
      else progress('skipped, because etcd is missing. Install it: apt-get install etcd-server');
    }
  } finally {
    for (const pair of pairs.values()) pair.stop();
  }
  if (Object.keys(results).length > 0) {
    console.log(`\n${report(results)}`);
    if (svg !== undefined) writeFileSync(svg, chart(results, method));
  }
  const parts = options.micro ? await measureParts(durationMs) : undefined;
  if (parts !== undefined) console.log(`\n${reportParts(parts)}`);
  if (json !== undefined)
    writeFileSync(
      json,
      `${JSON.stringify({ version: 1, machine, rounds, durationMs, results, targets: verdicts(results), parts }, null, 2)}\n`,
    );
}

await runCommand(readOptions, HELP, run);
