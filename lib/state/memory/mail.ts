import { pageOf } from '../backend.js';
import { type Address, addressText, type Message, type Page, type PendingMessage } from '../store.js';
import { obtain, SortedList } from './sorted.js';

/** A timer has its time until it is due. */
type Pending = PendingMessage & { readonly dueAt?: number };

/** The messages, timers and dead letters of a store in memory. */
export class Mail {
  /** By id, and in that order. */
  readonly messages = new Map<number, Pending>();
  readonly timers = new SortedList<Pending>((one, other) => one.dueAt! - other.dueAt! || one.id - other.id);
  readonly deadLetters: (PendingMessage & { readonly error: string; readonly diedAt: number })[] = [];
  /** Messages and timers, by the text of their sender's address. */
  private readonly sent = new Map<string, Set<Pending>>();
  private lastId = 0;

  sentBy(sender: Address): ReadonlySet<Pending> {
    return this.sent.get(addressText(sender)) ?? new Set();
  }

  add(message: Message, dueAt: number | undefined): void {
    const pending: Pending = { ...message, id: ++this.lastId, tries: 0, dueAt };
    obtain(this.sent, addressText(message.from), () => new Set()).add(pending);
    if (dueAt === undefined) this.messages.set(pending.id, pending);
    else this.timers.add(pending);
  }

  remove(pending: Pending | undefined): void {
    if (pending === undefined) return;
    if (pending.dueAt === undefined) this.messages.delete(pending.id);
    else this.timers.remove(pending);
    this.forgetSender(pending);
  }

  promote(now: number, limit: number): void {
    const { items } = this.timers;
    let count = 0;
    while (count < Math.min(limit, items.length) && items[count].dueAt! <= now) count++;
    for (const timer of items.splice(0, count)) {
      this.forgetSender(timer);
      this.add(timer, undefined);
    }
  }

  page(
    after: number,
    through: number,
    limit: number,
    between: Pick<Message, 'from' | 'to'> | undefined,
  ): Page<PendingMessage> {
    return pageOf(this.range(after, through, between), limit, ({ value }) => value.length);
  }

  private *range(
    after: number,
    through: number,
    between: Pick<Message, 'from' | 'to'> | undefined,
  ): Iterable<PendingMessage> {
    const [oldest = Infinity] = this.messages.keys();
    const textOf = ({ from, to }: Pick<Message, 'from' | 'to'>): string =>
      JSON.stringify([addressText(from), addressText(to)]);
    const wanted = between && textOf(between);
    for (let id = Math.max(after + 1, oldest); id <= Math.min(through, this.lastId); id++) {
      const pending = this.messages.get(id);
      if (pending === undefined || (wanted !== undefined && textOf(pending) !== wanted)) continue;
      const { to, from, hash, method, revision, value, principal, timerId, tries } = pending;
      yield { id, to, from, hash, method, revision, value, principal, timerId, tries };
    }
  }

  private forgetSender(pending: Pending): void {
    const sender = addressText(pending.from);
    const sent = this.sent.get(sender)!;
    sent.delete(pending);
    if (sent.size === 0) this.sent.delete(sender);
  }
}
