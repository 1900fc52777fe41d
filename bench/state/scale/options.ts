import { tmpdir } from 'node:os';
import { parseArgs } from 'node:util';
import { integerIn, namesIn, numberIn } from '../../flags.js';
import { MIB } from '../contract.js';
import { parentFolder } from '../folder.js';

const PARTS = ['sizes', 'steady'] as const;

export interface Options {
  readonly parts: readonly (typeof PARTS)[number][];
  /** Numbers of keys, rising. */
  readonly sizes: readonly number[];
  readonly starts: number;
  readonly cacheBytes: number;
  readonly minutes: number;
  readonly keys: number;
  readonly maxPerSecond: number;
  readonly folder: string;
}

const FLAGS = {
  parts: { type: 'string', default: PARTS.join(',') },
  sizes: { type: 'string', default: '100000,1000000' },
  starts: { type: 'string', default: '5' },
  'cache-mib': { type: 'string', default: '16' },
  minutes: { type: 'string', default: '10' },
  keys: { type: 'string', default: '10000' },
  rate: { type: 'string' },
  folder: { type: 'string', default: tmpdir() },
  help: { type: 'boolean' },
} as const;

export const HELP = `Usage: npm run bench:state-scale -- [options]

  --parts LIST   Default: ${FLAGS.parts.default}
  --cache-mib N  the server's maxStateCacheBytes, which the smallest size should fill. Default: ${FLAGS['cache-mib'].default}
  --folder PATH  on the disk to measure, for the temporary store. Default: ${FLAGS.folder.default}

sizes: memory and the time to start, as the store grows
  --sizes LIST   numbers of keys, each with a timer. Default: ${FLAGS.sizes.default}
  --starts N     that are timed at each size. Default: ${FLAGS.starts.default}

steady: the size of the file, under calls that each send a message
  --minutes N    Default: ${FLAGS.minutes.default}
  --keys N       Default: ${FLAGS.keys.default}
  --rate N       the most calls a second. Default: as many as the server answers`;

/** `undefined` for `--help`. */
export function readOptions(): Options | undefined {
  const { values } = parseArgs({ options: FLAGS });
  if (values.help) return undefined;
  const sizes = values.sizes.split(',').map((given) => integerIn('sizes', given, 1, 10_000_000));
  return {
    parts: namesIn('parts', values.parts, PARTS),
    sizes: [...new Set(sizes)].sort((a, b) => a - b),
    starts: integerIn('starts', values.starts, 1, 100),
    cacheBytes: Math.round(numberIn('cache-mib', values['cache-mib'], 0.1, 4096) * MIB),
    minutes: numberIn('minutes', values.minutes, 0.01, 600),
    keys: integerIn('keys', values.keys, 1, 1_000_000),
    maxPerSecond: values.rate === undefined ? Infinity : numberIn('rate', values.rate, 1, 10_000_000),
    folder: parentFolder(values.folder),
  };
}
