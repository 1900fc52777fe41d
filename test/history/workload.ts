import { setTimeout as sleep } from 'node:timers/promises';
import { Bank } from './bank.js';

const named = (kind, count) => Array.from({ length: count }, (_, at) => `${kind}-${at}`);
const ACCOUNTS = named('account', 150);
// Only tills pay through `context.get`, and only accounts are paid so, or two keys could wait for each other.
const TILLS = named('till', 30);
export const KEYS = [...ACCOUNTS, ...TILLS];

const LANES = 24;
const PAUSE_MS = 60;
const below = (count) => Math.floor(Math.random() * count);
const anyOf = (list) => list[below(list.length)];

/** Keeps clients busy, and notes all that they are told. See `violationsIn`. */
export class Workload {
  writes = [];
  reads = [];
  failures = [];
  acknowledged = 0;
  /** By key, how many lines it is known to have. */
  #known = new Map();
  #isRunning = true;
  #lanes;

  constructor(clients) {
    this.#lanes = clients.flatMap((client, at) =>
      Array.from({ length: LANES }, () => this.#run(client.get(Bank), at)),
    );
  }

  async stop() {
    this.#isRunning = false;
    await Promise.all(this.#lanes);
  }

  async #run(bank, client) {
    for (; this.#isRunning; await sleep(below(PAUSE_MS))) {
      const [from, to] = [anyOf(KEYS), anyOf(ACCOUNTS)];
      // Several at once for one key, so that their order is at stake.
      const writes = Array.from({ length: 1 + below(3) }, () => this.#write(bank, client, from, to));
      await Promise.all([...writes, this.#read(bank, anyOf(KEYS))]);
    }
  }

  async #write(bank, client, from, account) {
    const type = TILLS.includes(from) ? 'pay' : anyOf(['transfer', 'transfer', 'schedule']);
    const to = type === 'schedule' ? anyOf([from, account]) : account;
    const write = { name: `write-${this.writes.length}`, client, type, from, to, amount: 1 + below(100) };
    const delay = type === 'schedule' ? [(write.delayMs = below(3000))] : [];
    this.writes.push(write);
    try {
      write.line = await bank[type](from, write.name, to, write.amount, ...delay);
      this.#raise(from, write.line + 1);
      this.acknowledged++;
    } catch (error) {
      this.failures.push({ what: `${type} ${write.name}`, error });
    }
  }

  async #read(bank, id) {
    const atLeast = this.#known.get(id) ?? 0;
    try {
      const saw = await bank.lines(id);
      this.reads.push({ id, atLeast, saw });
      this.#raise(id, saw);
    } catch (error) {
      this.failures.push({ what: `a read of ${id}`, error });
    }
  }

  #raise(id, lines) {
    this.#known.set(id, Math.max(lines, this.#known.get(id) ?? 0));
  }
}
