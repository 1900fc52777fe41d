import { accessSync, constants } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { type PeerName, PEERS } from './peers.js';
import { type WorkloadName, WORKLOADS } from './workloads.js';

export interface Options {
  readonly peers: PeerName[];
  readonly workloads: WorkloadName[];
  readonly rounds: number;
  readonly durationMs: number;
  /** The folder of a build to run in place of the last release. */
  readonly against: string | undefined;
  readonly json: string | undefined;
  readonly svg: string | undefined;
}

const WORKLOAD_NAMES = Object.keys(WORKLOADS);

export const HELP = `Usage: npm run bench -- [options]

  --peer REGEXP      of: ${Object.keys(PEERS).join('; ')}
  --workload REGEXP  of: ${WORKLOAD_NAMES.join('; ')}
  --rounds N         Default: 5
  --seconds N        of one round. Default: 0.35
  --against FOLDER   a built checkout, for the rows named "released". Default: the last release
  --json FILE        write every sample
  --svg FILE         write the chart`;

/** `undefined` for `--help`. */
export function readOptions(): Options | undefined {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: {
      peer: text,
      workload: text,
      rounds: text,
      seconds: text,
      against: text,
      json: text,
      svg: text,
      help: { type: 'boolean' },
    },
  });
  if (values.help) return undefined;
  function select(names: string[], flag: 'peer' | 'workload'): string[] {
    const chosen = names.filter((name) => new RegExp(values[flag] ?? '').test(name));
    if (chosen.length === 0) throw new Error(`--${flag} matches none of: ${names.join('; ')}`);
    return chosen;
  }
  const [rounds, seconds] = [Number(values.rounds ?? 5), Number(values.seconds ?? 0.35)];
  if (!Number.isInteger(rounds) || rounds < 1)
    throw new Error(`--rounds must be a whole number from 1, but it is ${values.rounds}`);
  if (!(seconds > 0 && seconds <= 600))
    throw new Error(`--seconds must be above 0 and at most 600, but it is ${values.seconds}`);
  // Now, and not after five minutes.
  for (const file of [values.json, values.svg])
    if (file !== undefined) accessSync(dirname(file), constants.W_OK);
  const against = values.against && resolve(values.against);
  if (against !== undefined) accessSync(join(against, 'dist/lib/index.js'));
  const peers = select(Object.keys(PEERS), 'peer') as PeerName[];
  const names = select(WORKLOAD_NAMES, 'workload');
  const workloads = (Object.keys(WORKLOADS) as WorkloadName[]).filter(
    (name) => names.includes(name) && WORKLOADS[name].rows.some(({ peer }) => peers.includes(peer)),
  );
  if (workloads.length === 0) throw new Error('None of these peers runs any of these workloads');
  return {
    peers,
    workloads,
    rounds,
    durationMs: seconds * 1000,
    against,
    json: values.json,
    svg: values.svg,
  };
}
