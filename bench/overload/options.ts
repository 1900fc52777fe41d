import { accessSync, constants } from 'node:fs';
import { dirname } from 'node:path';
import { parseArgs } from 'node:util';
import { integerIn, namesIn, numberIn } from '../flags.js';
import { type SubjectName, SUBJECTS } from './subject.js';

export interface Options {
  readonly subjects: readonly SubjectName[];
  /** Multiples of capacity, rising. */
  readonly loads: readonly number[];
  readonly windowMs: number;
  readonly handlerMs: number;
  readonly deadlineMs: number;
  readonly chart: string | undefined;
}

const NAMES = Object.keys(SUBJECTS) as SubjectName[];
const FLAGS = {
  subjects: { type: 'string', default: NAMES.join(',') },
  loads: { type: 'string', default: '0.5,0.8,1,1.5,2,5,10' },
  seconds: { type: 'string', default: '10' },
  'handler-ms': { type: 'string', default: '10' },
  'deadline-ms': { type: 'string', default: '1000' },
  chart: { type: 'string' },
  help: { type: 'boolean' },
} as const;

export const HELP = `Usage: npm run bench:overload -- [options]

  --subjects LIST   Default: ${FLAGS.subjects.default}
  --loads LIST      multiples of capacity. Default: ${FLAGS.loads.default}
  --seconds N       measured at each load. Default: ${FLAGS.seconds.default}
  --handler-ms N    for which a call holds its thread. Default: ${FLAGS['handler-ms'].default}
  --deadline-ms N   Default: ${FLAGS['deadline-ms'].default}
  --chart FILE      write an SVG`;

function checkChartFolder(file: string): void {
  try {
    accessSync(dirname(file), constants.W_OK);
  } catch {
    throw new Error(`--chart takes a file in a folder that can be written, not '${file}'`);
  }
}

/** `undefined` for `--help`. */
export function readOptions(): Options | undefined {
  const { values } = parseArgs({ options: FLAGS });
  if (values.help) return undefined;
  const handlerMs = numberIn('handler-ms', values['handler-ms'], 0.1, 1000);
  const deadlineMs = integerIn('deadline-ms', values['deadline-ms'], 1, 60_000);
  if (deadlineMs <= handlerMs) throw new Error('--deadline-ms must be more than --handler-ms');
  if (values.chart !== undefined) checkChartFolder(values.chart);
  const loads = values.loads.split(',').map((load) => numberIn('loads', load, 0.1, 100));
  return {
    subjects: namesIn('subjects', values.subjects, NAMES),
    loads: [...new Set(loads)].sort((a, b) => a - b),
    windowMs: numberIn('seconds', values.seconds, 0.1, 600) * 1000,
    handlerMs,
    deadlineMs,
    chart: values.chart,
  };
}
