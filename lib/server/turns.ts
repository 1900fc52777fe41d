import { asyncContexts } from '../session/async-context.js';
import type { Clock } from '../session/clock.js';
import { BusyPoll, type Polled } from './busy-poll.js';

/** Something that collects work during a turn of the event loop, and does it as that ends. */
export interface TurnMember {
  endTurn(): void;
}

/** Ends each turn of the event loop that had work: every shard that got some is woken, and every client gets one write. */
export class Turns {
  private due: TurnMember[] = [];
  /** Empty. It changes places with `due`, so that a turn allocates no list. */
  private spare: TurnMember[] = [];
  private isScheduled = false;
  private readonly busyPoll: BusyPoll;

  /**
   * @param beforeFlush Runs in each turn before anything is written.
   * @param afterEach Runs last in each turn.
   */
  constructor(
    private readonly clock: Clock,
    busyPollUs: number,
    private readonly shards: () => readonly (Polled & { flush(): void })[],
    private readonly beforeFlush: () => void,
    private readonly afterEach: () => void,
  ) {
    this.busyPoll = new BusyPoll(clock, busyPollUs / 1000);
  }

  /** Has the member's `endTurn` called as this turn ends. It must not be added again before that. */
  add(member: TurnMember): void {
    this.due.push(member);
    this.scheduleEndTurn();
  }

  /** This turn has work. */
  scheduleEndTurn(): void {
    this.busyPoll.resumed();
    this.schedule();
  }

  stop(): void {
    this.busyPoll.stop();
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.clock.defer(this.endInRootContext);
  }

  /** A reply may have scheduled the end of the turn, whose work, logs and `onError` belong to other calls too. */
  private readonly endInRootContext = (): void => asyncContexts.root.run(this.end);

  private readonly end = (): void => {
    const shards = this.shards();
    this.busyPoll.collect(shards);
    this.beforeFlush();
    const members = this.due;
    this.due = this.spare;
    this.isScheduled = false;
    // The shards first, so that they work while this thread writes.
    for (let at = 0; at < shards.length; at++) shards[at].flush();
    for (let at = 0; at < members.length; at++) members[at].endTurn();
    while (members.length > 0) members.pop();
    this.spare = members;
    this.afterEach();
    if (this.busyPoll.goesOn(shards)) this.schedule();
  };
}
