import { MAX_KEY_HOLD_MS } from './service.js';

const ROWS = ['a', 'b', 'c'];
const TIMER_IDS = ['x', 'y'];

/** Makes plans, each of which says what the handler of one call or message does. Each seed has its own mix. */
export class Workload {
  constructor(world, history) {
    Object.assign(this, { world, history });
    this.keys = Array.from({ length: world.pick([1, 2, 3, 6]) }, (_, at) => `key ${at}`);
    this.isTight = history.maxPendingMessages <= 2;
    const share = (usual) => world.pick([0, usual, usual, 2 * usual]);
    this.shares = {
      reads: share(0.15),
      waits: share(0.2),
      overstays: share(0.01),
      rows: share(0.3),
      erases: share(0.06),
      sends: world.pick([0.05, 0.25, 0.5]),
      fails: share(0.08),
      kills: world.pick([0, 0, 0.03]),
    };
  }

  /** A write that does nothing else. */
  plain(key = this.world.pick(this.keys)) {
    const { plans } = this.history;
    const plan = { id: plans.length, key, takesMs: 0, failingRuns: 0, sends: [], runs: [], calls: [] };
    plans.push(plan);
    return plan;
  }

  forCall() {
    const { world, shares } = this;
    const plan = this.plain();
    if (!world.chance(shares.reads)) return this.#fill(plan, 0);
    return Object.assign(plan, { isRead: true, lists: world.chance(0.5), takesMs: world.pick([0, 0, 5]) });
  }

  /** @param depth How many messages lead to it. */
  #fill(plan, depth) {
    const { world, shares } = this;
    const maybe = (share, choices) => (world.chance(share) ? world.pick(choices) : undefined);
    Object.assign(plan, {
      takesMs: maybe(shares.overstays, [MAX_KEY_HOLD_MS + 100]) ?? maybe(shares.waits, [1, 5, 40]) ?? 0,
      lists: world.chance(shares.rows),
      puts: maybe(shares.rows, ROWS),
      deletes: maybe(shares.rows / 2, ROWS),
      erases: maybe(shares.erases, ['only', 'and writes']),
      cancels: maybe(shares.sends / 2, TIMER_IDS),
      // A handler that fails only at first shows whether its error was recorded.
      failingRuns: maybe(shares.fails, [1, 1, 2, Infinity]) ?? 0,
      failure: world.pick(['declared', 'declared', 'other', 'other', 'bad reply']),
      kills: world.chance(shares.kills),
    });
    // Nobody gets the result of a message.
    if (depth > 0 && plan.failure === 'bad reply') plan.failure = 'other';
    // At the limit on pending messages, only one from the key itself makes room for another.
    const mostSends = depth > 0 && this.isTight ? Number(plan.parent.key === plan.key) : 3;
    while (depth < 2 && plan.sends.length < mostSends && world.chance(shares.sends)) {
      const delayMs = maybe(0.45, [0, 5, 50, 400]);
      const message = this.plain(delayMs !== undefined && world.chance(0.7) ? plan.key : undefined);
      Object.assign(message, { parent: plan, delayMs });
      if (delayMs !== undefined) message.timerId = maybe(0.7, TIMER_IDS);
      plan.sends.push(this.#fill(message, depth + 1));
    }
    return plan;
  }
}
