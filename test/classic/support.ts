import { newCells, openGate } from '../fixtures/lab.js';
import { newClient, newServer } from '../support/harness.js';
import handlers from './probe-handlers.js';
import { Probe } from './probe.js';

export const CLASSIC = { dialect: 'classic' };
export const MEBIBYTE = 1024 * 1024;

/** A server of the probe. The options are those of `createServer`, with `mount` and `dialect`. */
export async function startProbe(test, { mount = false, dialect = 'classic', ...options } = {}) {
  const cells = newCells();
  test.after(() => openGate(cells));
  const server = newServer(test, { shards: 1, ...options });
  if (mount) server.mount(Probe, new URL('./probe-handlers.ts', import.meta.url), { data: cells });
  else server.bind(Probe, handlers({ data: cells }));
  return { server, cells, ...(await server.listen(0, { dialect })) };
}

export async function probeAt(test, address, options) {
  return (await newClient(test, address, { ...CLASSIC, ...options })).get(Probe);
}

/** A logger that lists its lines as `level: message`, and their fields beside them. */
export function newLogger() {
  const logger = { lines: [], fields: [] };
  for (const level of ['debug', 'info', 'warn', 'error']) {
    logger[level] = function (fields, message) {
      this.lines.push(`${level}: ${message}`);
      this.fields.push(fields);
    };
  }
  logger.has = (pattern) => logger.lines.some((line) => pattern.test(line));
  return logger;
}

export const range = (length, item = (at) => at) => Array.from({ length }, (_, at) => item(at));
