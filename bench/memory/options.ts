import { parseArgs } from 'node:util';
import { integerIn, namesIn, numberIn } from '../flags.js';
import { descriptorLimit } from '../machine.js';
import { type Scenario, SCENARIOS } from './scenarios.js';

export interface Options {
  readonly scenarios: readonly Scenario[];
  readonly clients: number;
  readonly durationMs: number;
  /** 0 for none. */
  readonly budgetMib: number;
  readonly abortMib: number;
  readonly deadlineMs: number;
  readonly tcp: boolean;
}

const MAX_RESIDENT_MIB = 4096;
const SPARE_DESCRIPTORS = 200;
const NAMES = Object.keys(SCENARIOS) as Scenario[];
const FLAGS = {
  scenarios: { type: 'string', default: NAMES.join(',') },
  clients: { type: 'string', default: '1000' },
  seconds: { type: 'string', default: '30' },
  'budget-mib': { type: 'string', default: '256' },
  'abort-mib': { type: 'string', default: `${MAX_RESIDENT_MIB}` },
  'deadline-ms': { type: 'string', default: '10000' },
  tcp: { type: 'boolean', default: false },
  help: { type: 'boolean' },
} as const;

export const HELP = `Usage: npm run bench:memory -- [options]

  --scenarios LIST  Default: ${FLAGS.scenarios.default}
  --clients N       that misbehave. Default: ${FLAGS.clients.default}
  --seconds N       of each scenario. Default: ${FLAGS.seconds.default}
  --budget-mib N    the server's maxMemoryBytes. Default: ${FLAGS['budget-mib'].default}
  --abort-mib N     the server's resident memory at which a scenario is aborted. Default and most: ${MAX_RESIDENT_MIB}
  --deadline-ms N   of the polite client's calls. Default: ${FLAGS['deadline-ms'].default}
  --tcp             misbehave over loopback TCP, not a Unix socket. Each client may then take megabytes of the kernel's`;

/** `undefined` for `--help`. */
export function readOptions(): Options | undefined {
  const { values } = parseArgs({ options: FLAGS });
  if (values.help) return undefined;
  const clients = integerIn('clients', values.clients, 1, 10_000);
  // The server may still hold a connection that it has cut when that client's next one arrives.
  const [needed, limit] = [2 * clients + SPARE_DESCRIPTORS, descriptorLimit()];
  if (limit < needed)
    throw new Error(
      `--clients ${clients} needs ${needed} file descriptors, and the limit is ${limit}. Raise it: ulimit -n ${needed}`,
    );
  return {
    scenarios: namesIn('scenarios', values.scenarios, NAMES),
    clients,
    durationMs: numberIn('seconds', values.seconds, 0.3, 3600) * 1000,
    budgetMib: integerIn('budget-mib', values['budget-mib'], 1, MAX_RESIDENT_MIB),
    abortMib: integerIn('abort-mib', values['abort-mib'], 1, MAX_RESIDENT_MIB),
    deadlineMs: integerIn('deadline-ms', values['deadline-ms'], 1, 600_000),
    tcp: values.tcp,
  };
}
