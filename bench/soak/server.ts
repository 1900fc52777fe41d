import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'shardrpc';
import { Ledger } from './ledger.js';
import { Audit, LANES, LEASE_MS, report, reportUntilStopped, Work } from './plan.js';

const ledger = Ledger.create(LANES);
const server = createServer({ shards: 2, leaseMs: LEASE_MS });
server.mount(Work, new URL('./handlers.ts', import.meta.url), { data: ledger.memory });
server.bind(Audit, {
  hasRun: (lane, call) => ledger.has(lane, call),
  forbid: (lane, call) => ledger.mark(lane, call),
});

let deaths = 0;

function counts(): Record<string, number> {
  const { reconnections, duplicates, shards } = server.stats();
  // A closed server lists no shards.
  if (shards.length > 0) deaths = shards.reduce((sum, shard) => sum + shard.restarts, 0);
  return {
    'ran twice': ledger.repeats,
    reconnections,
    'replies replayed': duplicates.DONE,
    'shard deaths': deaths,
  };
}

function leftovers(): [string, number][] {
  const { sessions, callsInFlight, replyWindow, references } = server.stats();
  const { exported, imported } = references;
  const held = { sessions, callsInFlight, keptBytes: replyWindow.keptBytes, exported, imported };
  return Object.entries(held).filter(([, count]) => count !== 0);
}

/** Every client has gone, so once the leases have run out the server must hold nothing. */
async function finish(): Promise<void> {
  const deadline = Date.now() + 4 * LEASE_MS;
  while (leftovers().length > 0 && Date.now() < deadline) await sleep(100);
  for (const [what, count] of leftovers()) report({ fault: `${what} is ${count} after the last client` });
  await server.close();
}

report(await server.listen(0));
reportUntilStopped(counts, finish);
