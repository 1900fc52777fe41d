import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, withOptions } from '../../lib/index.js';
import { inLanes, until } from '../support/harness.js';
import { audit, readJournal } from './audit.js';
import { Control, Journal, Rejected } from './journal.js';
import { spawnServer } from './server-process.js';

const KEYS = Array.from({ length: 24 }, (_, at) => `key ${at}`);
const CLIENTS = 4;
const IN_FLIGHT = 16;
const SHARDS = [1, 2, 3, 1, 4, 2];
const PATIENCE_MS = 120_000;

const anyKey = () => KEYS[randomInt(KEYS.length)];

/** Calls from several clients, none of which tries a call again. `finished` rejects at the first that fails. */
function startLoad(clients) {
  const load = { appended: [], rejected: 0, reads: 0, inFlight: 0, isOver: false, finished: undefined };
  const acknowledged = new Map();

  async function read(journal, key) {
    const least = acknowledged.get(key) ?? 0;
    const { entries } = await journal.counts(key);
    assert(entries >= least, `${key} had ${least} entries, and then ${entries}`);
    acknowledged.set(key, Math.max(entries, acknowledged.get(key) ?? 0));
    load.reads++;
  }

  async function write(journal, key, entry) {
    const delayMs = randomInt(5) === 0 ? randomInt(300) : undefined;
    const note = { to: anyKey(), delayMs, isRejected: randomInt(10) === 0 };
    const idempotencyKey = randomInt(10) === 0 ? `${entry.client}/${entry.serial}` : undefined;
    try {
      const position = await withOptions(journal, { idempotencyKey }).append(key, entry, note);
      assert(!note.isRejected, 'a call that threw has returned');
      acknowledged.set(key, Math.max(position, acknowledged.get(key) ?? 0));
      load.appended.push({ key, entry, note, position });
    } catch (error) {
      if (!(note.isRejected && error instanceof Rejected)) throw error;
      assert.equal(error.message, `entry ${entry.serial}`);
      load.rejected++;
    }
  }

  const drive = (journal, client) =>
    inLanes(
      IN_FLIGHT,
      () => !load.isOver,
      async (at) => {
        load.inFlight++;
        if (at % 8 === 7) await read(journal, anyKey());
        else await write(journal, anyKey(), { client, serial: at + 1 });
        load.inFlight--;
      },
    );
  load.finished = Promise.all(clients.map((client, at) => drive(client.get(Journal), at)));
  load.finished.catch(() => {});
  return load;
}

/**
 * Kills a loaded server again and again, and rejects unless each call was applied once and none failed.
 * @param folder For the store and the socket.
 * @param onRound Is given the round's number, and the writes so far.
 */
export async function crashRounds(folder, rounds, onRound = () => {}) {
  const settings = { path: join(folder, 'journal.db'), address: `unix:${join(folder, 'socket')}` };
  const start = (round) => spawnServer({ ...settings, shards: SHARDS[round % SHARDS.length] });
  const clients = [];
  let server = start(0);
  let load;
  try {
    const { address } = await server.listening();
    const options = { reconnectTimeoutMs: PATIENCE_MS, connectTimeoutMs: PATIENCE_MS };
    while (clients.length < CLIENTS) clients.push(await connect(address, options));
    load = startLoad(clients);
    let interrupted = 0;
    for (let round = 1; round <= rounds; round++) {
      const target = load.appended.length + randomInt(1, 600);
      let isRoundOver = false;
      const progress = until(() => isRoundOver || load.appended.length >= target, PATIENCE_MS);
      await Promise.race([progress, load.finished, server.death]).finally(() => (isRoundOver = true));
      await sleep(randomInt(20));
      interrupted += load.inFlight;
      await server.kill();
      // Some servers die while they open and recover the store.
      if (round % 5 === 0) {
        server = start(round + 1);
        await Promise.race([sleep(randomInt(100, 500)), server.death]);
        await server.kill();
      }
      server = start(round);
      await server.listening();
      onRound(round, load.appended.length);
    }
    load.isOver = true;
    await Promise.race([load.finished, server.death]);
    const [journal, control] = [Journal, Control].map((contract) => clients[0].get(contract));
    const received = async () =>
      (await Promise.all(KEYS.map((key) => journal.counts(key)))).reduce(
        (sum, each) => sum + each.receipts,
        0,
      );
    const isDelivered = async () =>
      (await received()) >= load.appended.length && (await control.undelivered()) === 0;
    // The audit names what is missing, which says more than the time-out.
    const timeOut = await until(isDelivered, PATIENCE_MS).catch((error) => error);
    audit(load.appended, await readJournal(journal, KEYS));
    if (timeOut !== undefined) throw timeOut;
    return { writes: load.appended.length, rejected: load.rejected, reads: load.reads, interrupted };
  } finally {
    if (load !== undefined) load.isOver = true;
    await server.kill();
    await Promise.all(clients.map((client) => client.close()));
  }
}
