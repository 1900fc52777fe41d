import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectCluster } from '../../lib/cluster.js';
import { inLanes, scratchFolder, until } from '../support/harness.js';
import { startNode } from '../support/programs.js';
import { violationsIn } from './audit.js';
import { Ledger } from './contract.js';

export const SLOTS = 32;
export const KEYS = Array.from({ length: 100 }, (_, n) => `key-${n}`);

/** Server processes on one etcd, a client that keeps them busy, and a witness that polls etcd. */
export class Rig {
  outcomes = [];
  /** By `SLOT/FENCE`, when etcd was first seen without that claim. */
  lostAt = new Map();
  /** By slot, `{ address, fence }`. */
  claims = new Map();
  #loading = true;
  #watching = true;

  constructor(test, { etcd, options }, settings = {}) {
    // First, so that nothing writes to the folder while it is removed.
    test.after(async () => {
      this.#loading = this.#watching = false;
      await this.client?.close();
      await Promise.all(this.servers.map(({ child, exit }) => (child.kill('SIGKILL'), exit)));
    });
    Object.assign(this, { test, etcd, options, settings, servers: [], folder: scratchFolder(test) });
    writeFileSync(join(this.folder, 'journal'), '');
    void this.#witness();
  }

  get journal() {
    const lines = readFileSync(join(this.folder, 'journal'), 'utf8').split('\n').slice(0, -1);
    return lines.map((line) => JSON.parse(line));
  }

  get failures() {
    return this.outcomes.filter((outcome) => outcome !== 'ok');
  }

  async startServer({ shards = 2, ...more } = {}) {
    const options = { ...this.options, slots: SLOTS, ...this.settings, ...more };
    const server = startNode(this.test, [
      'test/cluster/server.ts',
      JSON.stringify({ folder: this.folder, shards, options }),
    ]);
    this.servers.push(server);
    return Object.assign(server, { address: (await server.says(/member at (\S+)/))[1] });
  }

  /** Starts one server for each set of options, and then the load. */
  async start(...settings) {
    const servers = await Promise.all(settings.map((each) => this.startServer(each)));
    await this.settled(servers);
    this.client = await connectCluster({ ...this.options, timeoutMs: 60_000 });
    this.ledger = this.client.get(Ledger);
    // Each key has two calls in flight, so that their order is at stake.
    this.load = inLanes(
      2 * KEYS.length,
      () => this.#loading,
      async (n) => {
        this.outcomes[n] = await this.ledger.append(KEYS[(n >> 1) % KEYS.length], n).then(
          () => 'ok',
          (error) => error,
        );
        await sleep(20);
      },
    );
    await this.progress();
    return servers;
  }

  slotsOf({ address }) {
    return [...this.claims].filter(([, claim]) => claim.address === address).map(([slot]) => slot);
  }

  /** Waits until these servers have all the slots, in even shares. */
  settled(servers) {
    return until(() => {
      const shares = servers.map((server) => this.slotsOf(server).length);
      return shares.reduce((a, b) => a + b) === SLOTS && Math.max(...shares) - Math.min(...shares) <= 1;
    }, 60_000);
  }

  /** Waits until the load has gone over every key again. */
  async progress() {
    const from = this.outcomes.length;
    await until(() => this.outcomes.length > from + 4 * KEYS.length, 60_000);
    await Promise.all(KEYS.map((key) => this.ledger.read(key)));
  }

  async keyOn({ child }) {
    for (const key of KEYS) if ((await this.ledger.place(key)).pid === child.pid) return key;
    assert.fail('it has no key');
  }

  /** Ends the load, checks the guarantees, and returns the writes that succeeded and are not there. */
  async finish() {
    await this.progress();
    this.#loading = false;
    await this.load;
    assert.deepEqual(violationsIn(this).slice(0, 10), []);
    const stored = new Set((await Promise.all(KEYS.map((key) => this.ledger.read(key)))).flat());
    return this.journal.filter(
      ({ event, n }) => event === 'start' && this.outcomes[n] === 'ok' && !stored.has(n),
    );
  }

  async #witness() {
    const prefix = `shardrpc/${this.options.name}/`;
    for (; this.#watching; await sleep(20)) {
      const all = await this.etcd.client
        .getAll()
        .prefix(prefix)
        .exec()
        .catch(() => undefined);
      if (all === undefined) continue;
      const now = Number(process.hrtime.bigint());
      const records = new Map(all.kvs.map((pair) => [String(pair.key).slice(prefix.length), pair]));
      const claims = new Map();
      for (let slot = 0; slot < SLOTS; slot++) {
        const claim = records.get(`slots/${slot}`);
        const fence = Number(claim?.create_revision);
        if (claim)
          claims.set(slot, {
            fence,
            address: JSON.parse(records.get(`members/${claim.value}`).value).address,
          });
        const before = this.claims.get(slot)?.fence;
        if (before !== undefined && before !== fence) this.lostAt.set(`${slot}/${before}`, now);
      }
      this.claims = claims;
    }
  }
}
