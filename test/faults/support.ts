import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { newClient, newServer, scratchFolder } from '../support/harness.js';
import { startNode } from '../support/programs.js';
import { Control, Rig } from './rig.js';
import rig from './rig-handlers.js';

/** The files through which a test steers the handlers, and sees what ran. */
export function newBench(test) {
  const folder = scratchFolder(test);
  const set = (name) => writeFileSync(join(folder, name), '');
  set('journal');
  return {
    folder,
    set,
    clear: (name) => rmSync(join(folder, name)),
    journal: () => readFileSync(join(folder, 'journal'), 'utf8').split('\n').slice(0, -1),
  };
}

export async function stubsFor(test, address, options) {
  const client = await newClient(test, address, options);
  const control = client.get(Control);
  return { client, control, rig: client.get(Rig), stats: async () => JSON.parse(await control.stats()) };
}

export async function startServerProcess(test, { folder }, settings = {}) {
  const program = startNode(test, ['test/faults/server.ts', JSON.stringify({ folder, ...settings })]);
  const [, address] = await program.says(/listening on (\S+)\n/);
  return Object.assign(program, { address });
}

/** A server in this process, with the handlers on one shard or on this thread. */
export async function startServer(test, place, options = {}) {
  const bench = newBench(test);
  const errors = [];
  const error = (...parts) => errors.push(parts.find((part) => typeof part === 'string'));
  const logger = { debug() {}, info() {}, warn() {}, error };
  const server = newServer(test, { shards: 1, logger, ...options });
  if (place === 'bind') server.bind(Rig, rig({ data: bench.folder }));
  else server.mount(Rig, new URL('./rig-handlers.ts', import.meta.url), { data: bench.folder });
  const { address } = await server.listen(0);
  return { ...bench, server, address, errors };
}
