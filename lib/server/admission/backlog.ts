import { CallQueue, type Linked } from '../../shard/call-queue.js';
import { Pace } from './pace.js';

/** An executor's pace can jump, so one source has no more than this many unstarted calls there, however quick they seem. */
const MAX_HANDED_OVER = 512;
// A source with nothing else queued goes ahead, for at least one call after this many of the others.
const MOST_CALLS_BETWEEN_LIGHT = 8;
// A search for late calls is linear, so the pause after it grows with the backlog.
const CALLS_PER_MS = 2000;

/** A call, as a backlog sees it. */
export interface Waiting<Call> extends Linked<Call> {
  /** When its handler should have finished, for its reply to be in time. */
  finishBy: number;
}

/** One source's calls for one executor, in their order. */
export class Lane<Call extends Waiting<Call>> extends CallQueue<Call> implements Linked<Lane<Call>> {
  previous: Lane<Call> | undefined = undefined;
  next: Lane<Call> | undefined = undefined;
  /** The calls that the executor has and has not started. */
  handedOver = 0;
  /** Where it waits for its turn. One that has calls and is in no line is held for its source's replies. */
  line: CallQueue<Lane<Call>> | undefined = undefined;

  constructor(readonly backlog: Backlog<Call>) {
    super();
  }
}

/**
 * The calls that wait for one executor. Their lanes take turns. A lane that was empty has its first call in a line of
 * its own, so that a light client does not wait for a whole round of many heavy ones.
 */
export class Backlog<Call extends Waiting<Call>> {
  private waiting = 0;
  /** Those of them whose lanes take turns. */
  private inTurn = 0;
  private handedOver = 0;
  private readonly turns = new CallQueue<Lane<Call>>();
  private readonly light = new CallQueue<Lane<Call>>();
  /** How many calls the first of `turns` has had in its present turn. */
  private served = 0;
  /** How many calls `light` has earned while `turns` was served. */
  private lightCredit = 0;
  /** Set from when a call must wait until the executor has caught up. */
  private pace: Pace | undefined = undefined;
  /** No call that takes turns has an earlier `finishBy`. */
  private earliest = Infinity;
  private nextSearchAt = -Infinity;

  get size(): number {
    return this.waiting;
  }

  /** Whether it needs `findLate` at the end of each turn. */
  get isActive(): boolean {
    return this.pace !== undefined;
  }

  get hasTurns(): boolean {
    return this.inTurn > 0;
  }

  /** When `findLate` may find a call though nothing has happened. */
  get dueAt(): number {
    return this.hasTurns ? Math.max(this.earliest, this.nextSearchAt) : Infinity;
  }

  /** Whether a new call in this lane would pass nobody. */
  isClear(lane: Lane<Call>): boolean {
    return this.inTurn === 0 && lane.size === 0 && lane.handedOver < MAX_HANDED_OVER;
  }

  add(lane: Lane<Call>, call: Call): void {
    this.waiting++;
    lane.push(call);
    if (lane.line !== undefined) this.inTurn++;
    else if (lane.size === 1) this.join(lane, lane.handedOver === 0 ? this.light : this.turns);
    this.earliest = Math.min(this.earliest, call.finishBy);
  }

  remove(lane: Lane<Call>, call: Call): void {
    this.waiting--;
    lane.remove(call);
    if (lane.line === undefined) return;
    this.inTurn--;
    if (lane.size === 0) this.leave(lane);
  }

  /** Takes a lane out of the turns, until `resume`. */
  hold(lane: Lane<Call>): void {
    this.leave(lane);
  }

  resume(lane: Lane<Call>): void {
    if (lane.line !== undefined || lane.size === 0) return;
    this.join(lane, this.turns);
    this.earliest = -Infinity;
  }

  /** The lane whose first call is next. See `nextInTurn`. */
  nextLane(roundCalls: number): Lane<Call> | undefined {
    const { light, turns } = this;
    if (light.size === 0) this.lightCredit = 0;
    let lane = this.lightCredit < 1 ? this.nextInTurn(roundCalls) : undefined;
    if (lane !== undefined) {
      this.lightCredit += Math.max(light.size / turns.size, 1 / MOST_CALLS_BETWEEN_LIGHT);
    } else if ((lane = light.first) !== undefined) {
      this.lightCredit = Math.max(0, this.lightCredit - 1);
      this.leave(lane);
      this.join(lane, turns);
    }
    return lane;
  }

  handOver(lane: Lane<Call>): void {
    lane.handedOver++;
    this.handedOver++;
  }

  /** A call that was handed over has left the executor's queue. One that did not run says nothing of the pace. */
  dequeued(lane: Lane<Call>, ran: boolean): void {
    lane.handedOver--;
    this.handedOver--;
    if (ran && this.pace !== undefined) this.pace.starts++;
  }

  /** The calls that would finish too late, if the lanes went on taking turns at the present pace. */
  findLate(now: number): Call[] {
    const pace = this.pace!;
    pace.observe(now);
    if (!this.hasTurns) {
      this.earliest = Infinity;
      if (this.handedOver === 0) this.pace = undefined;
      return [];
    }
    // One more is running.
    const ahead = this.handedOver + 1;
    if (now < this.nextSearchAt || now + pace.forecastMs(ahead + this.inTurn) < this.earliest) return [];
    this.nextSearchAt = now + this.inTurn / CALLS_PER_MS;
    return this.search(now, pace, ahead);
  }

  private search(now: number, pace: Pace, ahead: number): Call[] {
    const late: Call[] = [];
    const round: Call[] = [];
    for (const line of [this.light, this.turns])
      for (let lane = line.first; lane !== undefined; lane = lane.next) round.push(lane.first!);
    this.earliest = Infinity;
    // Each round has the next call of every lane. A late call gives its place to the one behind it.
    for (let lanes = round.length, left = 0; lanes > 0; lanes = left, left = 0) {
      for (let at = 0; at < lanes; at++) {
        const finishAt = now + pace.forecastMs(ahead + 1);
        let call: Call | undefined = round[at];
        for (; call !== undefined && call.finishBy <= finishAt; call = call.next) late.push(call);
        if (call === undefined) continue;
        ahead++;
        this.earliest = Math.min(this.earliest, call.finishBy);
        if (call.next !== undefined) round[left++] = call.next;
      }
    }
    return late;
  }

  /** The lanes share `roundCalls` in each round, or have one call each. Quick calls so go in runs, and share a write. */
  private nextInTurn(roundCalls: number): Lane<Call> | undefined {
    const { turns } = this;
    for (let passed = 0; passed <= turns.size && turns.first !== undefined; passed++) {
      const lane = turns.first;
      if (this.served++ < roundCalls / turns.size && lane.handedOver < MAX_HANDED_OVER) return lane;
      turns.remove(lane);
      turns.push(lane);
      this.served = 0;
    }
    return undefined;
  }

  private join(lane: Lane<Call>, line: CallQueue<Lane<Call>>): void {
    lane.line = line;
    this.inTurn += lane.size;
    line.push(lane);
    this.pace ??= new Pace();
  }

  private leave(lane: Lane<Call>): void {
    if (lane === this.turns.first) this.served = 0;
    this.inTurn -= lane.size;
    lane.line!.remove(lane);
    lane.line = undefined;
  }
}
