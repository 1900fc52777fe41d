import { memory } from '../../lib/state.js';
import { OPEN } from '../../lib/state/store.js';
import { newServer, until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { Ledger } from './ledger.js';

export const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** A `memory()` store whose `recordRows()` resolves to how many rows of completion records it holds. */
export function watchedStore() {
  const store = memory();
  const open = store[OPEN].bind(store);
  const owners = new Set();
  let connection;
  store[OPEN] = async () => {
    connection = await open();
    const commit = (changes) => {
      for (const { owner } of changes.batches.flatMap(({ records }) => records)) owners.add(owner);
      return connection.commit(changes);
    };
    return { ...connection, commit };
  };
  const recordRows = async () => {
    const found = await connection.read(Array.from(owners, (owner) => ['records', owner]));
    return found.flatMap(({ rows }) => rows).length;
  };
  return Object.assign(store, { owners, recordRows });
}

const newRuns = () => new Int32Array(new SharedArrayBuffer(12));

export async function startLedger(test, { isStateful = true, at = 0, listen, runs = newRuns(), ...options }) {
  const server = newServer(test, { shards: 1, logger: SILENT, ...options });
  server.mount(Ledger, new URL('./ledger-handlers.ts', import.meta.url), { data: { runs, isStateful } });
  const { address } = await server.listen(at, listen);
  return { server, runs, address, host: address.replace(/^ws:\/\/|\/$/g, '') };
}

/** A server behind a relay. `restart` replaces it, and its clients hear nothing of the first one's end. */
export async function startRestartable(test, options = {}) {
  const settings = { store: watchedStore(), ...options };
  const first = await startLedger(test, settings);
  const relay = await startRelay(test, first.host);
  const rig = {
    ...first,
    relay,
    store: settings.store,
    answered: (count) =>
      until(() => rig.server.stats().shards[0].calls >= count && rig.server.stats().callsInFlight === 0),
    async restart(changes = {}) {
      relay.refusing = true;
      relay.cut();
      await rig.server.close({ timeoutMs: 0 });
      Object.assign(rig, await startLedger(test, { ...settings, ...changes }));
      Object.assign(relay, { target: rig.host, refusing: false });
    },
  };
  return rig;
}

/** Lets a call fail before anybody waits for it. */
export function started(call) {
  call.catch(() => {});
  return call;
}
