import { quote } from '../../contract/errors.js';
import { Alarm } from '../../session/clock.js';
import { addressText, type PendingMessage, type StoreStatus } from '../store.js';
import type { Inbox } from './inbox.js';
import { type LaneTerms, MessageLane, type Quota } from './message-lane.js';

// In the units of a lane's weights: 64 MiB in all, and 2 MiB for the messages to one key.
const MOST_WEIGHT = 16_384;
const RECEIVER_WEIGHT = 512;
const MOST_LANES = 50_000;
const PAGE_MESSAGES = 1024;
// Another program may add messages, as `shardrpc state` does when it retries a dead letter.
const POLL_MS = 1000;

/** The lanes to one key. They share a quota, so that a slow key holds back only its own messages. */
class Receiver implements Quota {
  /** By the text of the sender's address. */
  readonly lanes = new Map<string, MessageLane>();
  private weight = 0;
  private readonly waiting = new Set<(messages: number) => void>();

  constructor(
    readonly hash: number,
    readonly tenure: number,
    private readonly onWeight: (weight: number) => void,
  ) {}

  get hasRoom(): boolean {
    return this.weight < RECEIVER_WEIGHT && this.waiting.size === 0;
  }

  add(weight: number): void {
    this.weight += weight;
    this.onWeight(weight);
    if (weight < 0) this.grant();
  }

  reserve(): Promise<number> {
    return new Promise((resolve) => {
      this.waiting.add(resolve);
      this.grant();
    });
  }

  private grant(): void {
    for (const resolve of this.waiting) {
      if (this.weight >= RECEIVER_WEIGHT) return;
      const messages = Math.ceil(RECEIVER_WEIGHT / (this.lanes.size + 1));
      this.waiting.delete(resolve);
      this.add(messages);
      resolve(messages);
    }
  }
}

/** Follows the messages to this server's keys, gives each to its lane, and makes messages of due timers. */
export class MessagePump {
  /** As of the last poll. */
  status: StoreStatus = {
    messages: 0,
    timers: 0,
    deadLetters: 0,
    nextDueAt: Infinity,
    nextExpiryAt: Infinity,
  };
  /** By the text of their address. */
  private readonly receivers = new Map<string, Receiver>();
  private readonly unmounted = new Set<string>();
  private readonly terms: LaneTerms;
  private readonly alarm: Alarm;
  private weight = 0;
  private lanes = 0;
  private isBehind = false;
  private isPolling = false;
  private pollsAgain = false;
  private sourcesClosedAt = 0;

  /** @param expire See `RecordPruner`. */
  constructor(
    terms: Omit<LaneTerms, 'isStopped'>,
    private readonly inbox: Inbox,
    private readonly expire: () => Promise<boolean>,
  ) {
    this.terms = { ...terms, isStopped: true };
    this.alarm = new Alarm(terms.clock, () => this.wake());
  }

  start(): void {
    this.terms.isStopped = false;
    this.wake();
  }

  /** The store may have new messages or timers. */
  wake(): void {
    this.pollsAgain = true;
    if (!this.isPolling && !this.terms.isStopped) void this.pollWhileWoken();
  }

  stop(): void {
    this.terms.isStopped = true;
    this.alarm.clear();
  }

  private get hasRoom(): boolean {
    return this.weight < MOST_WEIGHT && this.lanes < MOST_LANES;
  }

  private async pollWhileWoken(): Promise<void> {
    this.isPolling = true;
    let pauseMs = POLL_MS;
    while (this.pollsAgain && !this.terms.isStopped) {
      this.pollsAgain = false;
      // The writer has logged a failure.
      pauseMs = await this.poll().catch(() => POLL_MS);
    }
    this.isPolling = false;
    if (this.terms.isStopped) return;
    const now = this.terms.clock.now();
    this.alarm.fireBy(now + pauseMs);
    if (now - this.sourcesClosedAt < POLL_MS) return;
    this.sourcesClosedAt = now;
    this.terms.calls.closeIdleSources();
  }

  /** Returns how long it may be until the next poll. */
  private async poll(): Promise<number> {
    const { inbox } = this;
    const [status, page] = await Promise.all([
      this.terms.read('status'),
      this.hasRoom ? inbox.read(PAGE_MESSAGES) : undefined,
    ]);
    if (this.terms.isStopped) return POLL_MS;
    this.status = status;
    const arrivals = page?.take();
    this.distribute(arrivals?.items ?? [], arrivals?.mayRepeat === true);
    this.isBehind = arrivals?.isComplete !== true;
    this.pollsAgain ||= this.isBehind && this.hasRoom;
    const now = Math.floor(this.terms.wallClock());
    if (status.nextExpiryAt <= now - POLL_MS)
      void this.expire().then((hasExpired) => hasExpired && this.wake());
    if (status.nextDueAt > now) return Math.min(POLL_MS, status.nextDueAt - now);
    // While there is no room, a timer is better left where it is.
    const nextDueAt = this.hasRoom ? await inbox.promote(now, PAGE_MESSAGES) : undefined;
    if (nextDueAt === undefined) this.isBehind = true;
    else if (nextDueAt <= now) this.pollsAgain = true;
    else return Math.min(POLL_MS, nextDueAt - now);
    return POLL_MS;
  }

  private distribute(messages: readonly PendingMessage[], mayRepeat: boolean): void {
    const begun: (() => void)[] = [];
    for (const message of messages) {
      const { to, from, hash } = message;
      const tenure = this.terms.tenures.of(hash);
      if (tenure === 0) continue;
      if (!this.terms.calls.reaches(to.service)) {
        this.warnOfUnmounted(to.service);
        continue;
      }
      const [toText, fromText] = [addressText(to), addressText(from)];
      const known = this.receivers.get(toText);
      const receiver =
        known?.tenure === tenure ? known : new Receiver(hash, tenure, (weight) => (this.weight += weight));
      let lane = receiver.lanes.get(fromText);
      if (lane === undefined) {
        const own = (lane = new MessageLane(this.terms, receiver, { from, to }));
        this.receivers.set(toText, receiver);
        receiver.lanes.set(fromText, lane);
        this.lanes++;
        begun.push(() => void own.run(() => this.laneEnded(receiver, toText, fromText)));
      }
      lane.add(message, mayRepeat);
    }
    // Only now, so that the first run of each lane has all that this page has for it.
    for (const begin of begun) begin();
  }

  private laneEnded(receiver: Receiver, toText: string, fromText: string): void {
    const { lanes } = receiver;
    lanes.delete(fromText);
    if (lanes.size === 0 && this.receivers.get(toText) === receiver) this.receivers.delete(toText);
    this.lanes--;
    // The last one also brings `status` up to date.
    if (this.lanes === 0 || (this.isBehind && this.weight < MOST_WEIGHT / 2 && this.hasRoom)) this.wake();
  }

  private warnOfUnmounted(service: string): void {
    if (this.unmounted.has(service)) return;
    this.unmounted.add(service);
    this.terms.log.write(
      'warn',
      `the store has messages for ${quote(service)}, which wait until a stateful service has that name`,
    );
  }
}
