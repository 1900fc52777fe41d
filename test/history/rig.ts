import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectCluster } from '../../lib/cluster.js';
import { startEtcdGroup } from '../cluster/etcd-group.js';
import { until } from '../support/harness.js';
import { newPostgres, sql } from '../support/postgres.js';
import { startNode } from '../support/programs.js';
import { startRelay } from '../support/relay.js';
import { Bank } from './bank.js';
import { violationsIn } from './checker.js';
import { KEYS, Workload } from './workload.js';

const SLOTS = 64;
const LEASE_MS = 5000;
const PATIENCE_MS = 120_000;

const slotsOf = ({ stdout }) =>
  Number(/has (\d+) slots\n(?!.*has \d+ slots\n)/s.exec(stdout.slice(-4000))?.[1] ?? 0);

/** The bank on three server processes, an etcd of three nodes and PostgreSQL, under load. */
export class Rig {
  /** Those that should be serving. Each reaches the database through a relay of its own. */
  servers = [];
  #everyServer = [];
  #clients = [];

  constructor(test) {
    this.test = test;
  }

  async start() {
    const { test } = this;
    // First, because they need etcd to close.
    test.after(() => Promise.all([this.load?.stop(), ...this.#clients.map((client) => client.close())]));
    [this.etcd, this.database] = await Promise.all([startEtcdGroup(), newPostgres(test)]);
    test.after(() => this.etcd.stop());
    this.options = { etcd: { hosts: this.etcd.hosts } };
    await Promise.all([1, 2, 1].map((shards) => this.addServer(shards)));
    this.#clients = await Promise.all(
      [1, 2].map(() => connectCluster({ ...this.options, timeoutMs: PATIENCE_MS })),
    );
    this.bank = this.#clients[0].get(Bank);
    this.load = new Workload(this.#clients);
    await this.recovered();
    return this;
  }

  /** What the servers have logged. */
  get log() {
    return this.#everyServer
      .flatMap(({ stdout, stderr, address }) =>
        (stdout + stderr)
          .split('\n')
          .flatMap((line) => (/^(has \d|$)/.test(line) ? [] : `${line} [${address}]`)),
      )
      .sort()
      .join('\n');
  }

  async addServer(shards = 1) {
    const relay = await startRelay(this.test, `127.0.0.1:${this.database.port}`);
    const url = this.database.url.replace(relay.target, relay.address);
    const options = { ...this.options, slots: SLOTS, leaseMs: LEASE_MS };
    const server = startNode(this.test, ['test/history/server.ts', JSON.stringify({ url, shards, options })]);
    this.#everyServer.push(server);
    this.servers.push(Object.assign(server, { relay, address: (await server.says(/member at (\S+)/))[1] }));
  }

  /** Ends the oldest server. */
  async removeServer(signal) {
    const server = this.servers.shift();
    server.child.kill(signal);
    assert.equal(await server.exit, signal === 'SIGKILL' ? null : 0);
  }

  /**
   * Stops the oldest server until the others have its slots, while the network holds back a commit of its. Returns what
   * lets both go on.
   */
  async freezeServer() {
    const server = this.servers.shift();
    const held = server.relay.hold();
    await until(() => held.length > 0);
    await sleep(300);
    server.child.kill('SIGSTOP');
    await this.recovered();
    return async () => {
      const logged = server.stdout.length;
      server.relay.release();
      server.child.kill('SIGCONT');
      await until(() => server.stdout.includes('joined the cluster', logged), PATIENCE_MS);
      this.servers.push(server);
    };
  }

  /** Waits until the servers share the slots evenly, every key answers, and the load has gone on. */
  async recovered() {
    await this.settled();
    await Promise.all(KEYS.map((id) => this.bank.lines(id)));
    const { acknowledged } = this.load;
    await until(() => this.load.acknowledged > acknowledged + 500, PATIENCE_MS);
  }

  settled() {
    return until(() => {
      const shares = this.servers.map(slotsOf);
      return shares.reduce((a, b) => a + b) === SLOTS && Math.max(...shares) - Math.min(...shares) <= 1;
    }, PATIENCE_MS);
  }

  /** Ends the load, and checks its history against what a new server finds in the store. */
  async violations() {
    await this.load.stop();
    const pending = 'SELECT 1 FROM shardrpc.messages UNION ALL SELECT 1 FROM shardrpc.timers LIMIT 1';
    await until(
      async () => (await sleep(100), await sql(this.database.url, pending)).length === 0,
      PATIENCE_MS,
    );
    while (this.servers.length > 0) await this.removeServer('SIGTERM');
    await this.addServer();
    const statements = await Promise.all(KEYS.map(async (id) => [id, await this.bank.statement(id)]));
    return violationsIn(this.load, new Map(statements));
  }
}
