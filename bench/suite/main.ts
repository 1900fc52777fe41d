import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { runCommand } from '../command.js';
import { describeMachine, stealMeter } from '../machine.js';
import { builtRelease, RELEASES } from '../releases.js';
import { stepsFor } from './calls.js';
import { chart } from './chart.js';
import { HELP, type Options, readOptions } from './options.js';
import { Pair } from './pair.js';
import { EARLIER_BUILD, type Entrant, type PeerName, PEERS } from './peers.js';
import { report } from './report.js';
import type { Results, Rows } from './results.js';
import { verdicts } from './targets.js';
import { type Workload, type WorkloadName, WORK_US, WORKLOADS } from './workloads.js';

const calibration = { computeSteps: stepsFor(WORK_US) };
const pairs = new Map<PeerName, Pair>();

/** Returns the peers that can run. Without the git history, the release is left out. */
async function prepareEarlierBuild({ peers, against }: Options): Promise<PeerName[]> {
  const today = peers.filter((peer) => !(PEERS[peer] as Entrant).isEarlier);
  if (today.length === peers.length) return peers;
  try {
    if (against === undefined) console.error('Building the last release, unless that has been done before');
    process.env[EARLIER_BUILD] = against ?? (await builtRelease(RELEASES.at(-1)!));
    return peers;
  } catch (error) {
    console.error(`${(error as Error).message}\nIts rows are left out.`);
    return today;
  }
}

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

async function run(given: Options): Promise<void> {
  const options = { ...given, peers: await prepareEarlierBuild(given) };
  const { workloads, rounds, durationMs, json, svg } = options;
  const machine = describeMachine();
  const method = `${machine}. Medians of ${rounds} rounds of ${durationMs / 1000} s, on loopback.`;
  console.log(method);
  const results: Results = {};
  const stolenShare = stealMeter();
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
  const stolen = stolenShare();
  if (stolen > 0)
    console.log(`\nOther guests of the host took ${Math.round(100 * stolen)}% of the cores' time.`);
  if (json !== undefined)
    writeFileSync(
      json,
      `${JSON.stringify({ version: 1, machine, stolen, rounds, durationMs, results, targets: verdicts(results) }, null, 2)}\n`,
    );
}

await runCommand(readOptions, HELP, run);
