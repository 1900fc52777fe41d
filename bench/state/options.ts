import { tmpdir } from 'node:os';
import { parseArgs } from 'node:util';
import { integerIn, namesIn, numberIn } from '../flags.js';
import { parentFolder } from './folder.js';
import { type SubjectName, SUBJECTS } from './subjects.js';

export interface Options {
  readonly subjects: readonly SubjectName[];
  readonly keys: readonly number[];
  readonly inFlight: readonly number[];
  readonly rounds: number;
  readonly roundMs: number;
  readonly folder: string;
}

const NAMES = Object.keys(SUBJECTS) as SubjectName[];
const FLAGS = {
  subjects: { type: 'string', default: NAMES.join(',') },
  keys: { type: 'string', default: '1000,1' },
  'in-flight': { type: 'string', default: '1,64,256' },
  seconds: { type: 'string', default: '1.2' },
  rounds: { type: 'string', default: '3' },
  folder: { type: 'string', default: tmpdir() },
  help: { type: 'boolean' },
} as const;

export const HELP = `Usage: npm run bench:state -- [options]

  --subjects LIST   Default: ${FLAGS.subjects.default}
  --keys LIST       that the calls go round. Default: ${FLAGS.keys.default}
  --in-flight LIST  Default: ${FLAGS['in-flight'].default}
  --seconds N       of each round. Default: ${FLAGS.seconds.default}
  --rounds N        Default: ${FLAGS.rounds.default}
  --folder PATH     on the disk to measure, for the servers' temporary folders. Default: ${FLAGS.folder.default}`;

/** `undefined` for `--help`. */
export function readOptions(): Options | undefined {
  const { values } = parseArgs({ options: FLAGS });
  if (values.help) return undefined;
  const integers = (flag: 'keys' | 'in-flight'): number[] => [
    ...new Set(values[flag].split(',').map((given) => integerIn(flag, given, 1, 10_000))),
  ];
  return {
    subjects: namesIn('subjects', values.subjects, NAMES),
    keys: integers('keys'),
    inFlight: integers('in-flight'),
    rounds: integerIn('rounds', values.rounds, 1, 100),
    roundMs: numberIn('seconds', values.seconds, 0.05, 600) * 1000,
    folder: parentFolder(values.folder),
  };
}
