import { quote } from '../contract/errors.js';
import type { Method } from '../contract/service.js';
import { Log, type Logger } from '../session/log.js';
import { numberSetting } from '../session/settings.js';

export interface CountSettings {
  readonly every: number;
  readonly log: Log;
}

/** The option wins over `RPC_COUNT`. Whoever sets either wants to see the counts, so they need no logger. */
export function countSettingsOf(
  option: unknown,
  variable: string | undefined,
  logger: Logger | undefined,
): CountSettings | undefined {
  if (option === undefined && !/^\s*\d*\s*$/.test(variable ?? '')) {
    throw new RangeError(`RPC_COUNT must be a number of calls, such as 1000, but it is ${quote(variable!)}`);
  }
  const every = numberSetting('countEvery', option, { default: Number(variable ?? 0), min: 0 });
  const print = (_fields: unknown, message: string): void => console.log(`shardrpc: ${message}`);
  return every === 0
    ? undefined
    : { every, log: new Log(logger ?? { debug: print, info: print, warn: print, error: print }) };
}

interface Counted {
  readonly label: string;
  readonly method: Method;
  readonly meter: { readonly accepted: number };
}

export function logCounts(
  log: Log,
  endpoints: Iterable<Counted>,
  clients: number,
  total: number,
  largest: number,
): void {
  const calls: Record<string, number> = {};
  for (const {
    label,
    method,
    meter: { accepted },
  } of endpoints) {
    if (accepted > 0) calls[method.proc === undefined ? label : `${label} (proc ${method.proc})`] = accepted;
  }
  const list = Object.entries(calls).map(([label, count]) => `${label} ${count}`);
  const message = `calls: ${list.join(', ')}; reply window: clients ${clients}, total ${total}, largest ${largest}`;
  log.write('info', message, { calls, replyWindow: { clients, total, largest } });
}
