import { answer, applyCommit, claimSlot } from '../../../lib/state/backend.js';
import { MemoryData } from '../../../lib/state/memory/data.js';
import { StoreError } from '../../../lib/state/store.js';

/** A commit goes through these in turn. After each, and so before the next, something may die. */
export const COMMIT_STEPS = ['sent', 'received', 'written', 'synced', 'answered'];
/** After a failed sync, a write may be seen for good or until the next, turn up only after a crash, or be gone. */
export const WRITE_FAULTS = [
  'refused',
  'doubtful and seen',
  'doubtful and fleeting',
  'doubtful and hidden',
  'doubtful and gone',
];

/** Each seed's faults wait for one kind of write, because many are only the engine's upkeep. */
const TARGETS = [
  () => true,
  (batches) => batches.some(({ records }) => records.length > 0),
  (batches) => batches.some(({ operations }) => operations.some(({ type }) => type === 'delivered')),
  (batches) => batches.some(({ states }) => states.length > 0),
];

/** A store's file, which outlasts every server. It is a log, whose end may not have been synced. */
export class Disk {
  /** What a reader sees. */
  data = new MemoryData();
  /** The coming writes fail in these ways. */
  writeFaults = [];
  /** So many of the coming reads are refused. */
  readFaults = 0;
  /** The step of a commit at which to call `strike`, and how many commits pass there first. */
  doom;
  /** Until then, every request goes unanswered. */
  unreachableUntil = 0;
  #synced = [];
  #unsynced = [];
  #hidden;

  constructor(world, history) {
    Object.assign(this, {
      world,
      history,
      syncMs: world.pick([0.5, 5, 30, 100]),
      isTarget: world.pick(TARGETS),
    });
  }

  /** @param entry Its `apply` takes the store's `Writes`, and its `batches` are those of a commit. */
  write(entry) {
    const { history } = this;
    if (this.#unsynced.at(-1)?.isFleeting) this.#loseFrom(this.#unsynced.length - 1);
    const result = entry.apply(this.data.writes);
    this.#hidden = undefined;
    this.#unsynced.push(entry);
    for (const { message } of entry.batches.flatMap(({ operations }) => operations))
      if (message)
        history.mostPending = Math.max(history.mostPending, this.data.mail.sentBy(message.from).size);
    return result;
  }

  writeHidden(entry) {
    this.#hidden = entry;
  }

  sync() {
    for (const entry of this.#unsynced.splice(0)) {
      this.#synced.push(entry);
      for (const changes of entry.batches) this.history.synced(changes, this.world.now);
    }
  }

  /** Whoever had it open has died. If the machine has too, any end of what was not synced is lost. */
  recover(losesPower) {
    const { world, history } = this;
    if (this.#hidden !== undefined && world.chance(0.5)) this.write(this.#hidden);
    this.#hidden = undefined;
    if (!losesPower || this.#unsynced.length === 0) return;
    const kept = world.below(this.#unsynced.length + 1);
    history.situations.add(`an unsynced write ${kept < this.#unsynced.length ? 'was lost' : 'survived'}`);
    this.#loseFrom(kept);
  }

  #loseFrom(index) {
    this.#unsynced.length = index;
    this.data = new MemoryData();
    for (const entry of [...this.#synced, ...this.#unsynced]) entry.apply(this.data.writes);
  }

  reach(step) {
    const { doom } = this;
    if (doom?.step !== step || doom.passes-- > 0) return;
    this.doom = undefined;
    doom.strike();
  }

  heal() {
    Object.assign(this, { writeFaults: [], readFaults: 0, unreachableUntil: 0, doom: undefined });
  }
}

/** One server's `StoreConnection`. Its thread serves one request at a time, and another replaces it when it dies. */
export class SimConnection {
  id = '5'.repeat(24);
  #thread = newThread();
  /** Set from a failed sync until a claim has been answered. */
  #isInDoubt = false;

  constructor(disk, server) {
    Object.assign(this, { disk, server, world: disk.world });
  }

  claim(slot, owner, isRecovery) {
    const entry = { apply: (writes) => claimSlot(writes, slot, owner, isRecovery), batches: [] };
    const claimed = this.#ask((pause) => this.#write(entry, pause));
    return claimed.then((claim) => ((this.#isInDoubt = false), claim));
  }

  commit(commit) {
    const entry = { apply: (writes) => applyCommit(writes, commit), batches: commit.batches };
    return this.#ask((pause, reach) => this.#write(entry, pause, reach), this.disk.isTarget(commit.batches));
  }

  read(queries) {
    const { disk } = this;
    return this.#ask(() => {
      if (disk.readFaults === 0) return answer(disk.data.queries, queries);
      disk.readFaults--;
      throw this.#fault('refused', 'a refused read');
    });
  }

  close() {
    return this.#ask(() => {});
  }

  /** The requests that it has, or gets before its death is noticed, have no answer. */
  killThread() {
    const { world, disk, server } = this;
    const thread = this.#thread;
    if (!thread.alive) return;
    thread.alive = false;
    // The failure lasts for as long as the store cannot settle it.
    if (this.#isInDoubt) disk.history.storeFaults.push(world.now);
    disk.recover(false);
    world.after(world.between(0.01, 20), () => {
      if (!server.alive) return;
      this.#thread = newThread();
      for (const reject of thread.asked) reject(new StoreError('unreachable', 'its thread has died'));
    });
  }

  async #write(entry, pause, reach = () => {}) {
    const { disk } = this;
    const fault = disk.isTarget(entry.batches) ? disk.writeFaults.shift() : undefined;
    if (fault === 'doubtful and seen') disk.write(entry);
    if (fault === 'doubtful and fleeting') disk.write({ ...entry, isFleeting: true });
    if (fault === 'doubtful and hidden') disk.writeHidden(entry);
    if (fault !== undefined) {
      await pause(disk.syncMs);
      throw this.#fault(fault === 'refused' ? fault : 'doubtful', fault);
    }
    const result = disk.write(entry);
    reach('written');
    await pause(disk.syncMs);
    disk.sync();
    reach('synced');
    return result;
  }

  #fault(fault, situation) {
    const { history } = this.disk;
    this.#isInDoubt ||= fault === 'doubtful';
    history.storeFaults.push(this.world.now);
    history.situations.add(situation);
    return new StoreError(fault, situation);
  }

  #ask(serve, hasSteps = false) {
    const { world, disk, server } = this;
    const thread = this.#thread;
    const isAlive = () => thread.alive && server.alive;
    // It never ends once the thread is dead.
    const pause = (mostMs) =>
      new Promise((resolve) => world.after(world.between(0.001, mostMs), () => isAlive() && resolve()));
    const reach = (step) => hasSteps && isAlive() && disk.reach(step);
    return new Promise((resolve, reject) => {
      thread.asked.add(reject);
      world.after(0, () => reach('sent'));
      thread.last = thread.last.then(async () => {
        await pause(0.2);
        if (world.now < disk.unreachableUntil) this.killThread();
        if (!isAlive()) return;
        if (hasSteps) await (reach('received'), pause(0.01));
        const [{ status, value, reason }] = await Promise.allSettled([(async () => serve(pause, reach))()]);
        await pause(0.2);
        thread.asked.delete(reject);
        if (status === 'fulfilled') resolve(value);
        else reject(reason);
        world.after(world.between(0, 0.5), () => reach('answered'));
      });
    });
  }
}

function newThread() {
  return { alive: true, asked: new Set(), last: Promise.resolve() };
}
