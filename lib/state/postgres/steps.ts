/**
 * Turns the ordered operations of a commit into sets that have the same result when they are applied in the order of
 * `commit.ts`. What a later operation undoes is left out, and where that is not enough, another step begins.
 */
import {
  type Address,
  addressText,
  type Changes,
  type Operation,
  type RecordRow,
  type StateChange,
} from '../store.js';

type OperationOf<Type extends Operation['type']> = Extract<Operation, { type: Type }>;

/** A map of maps, whose first key is the text of an address. */
class Grouped<Value> {
  private readonly groups = new Map<string, Map<string, Value>>();

  of(group: string): Map<string, Value> {
    let members = this.groups.get(group);
    if (members === undefined) this.groups.set(group, (members = new Map<string, Value>()));
    return members;
  }

  *values(): Iterable<Value> {
    for (const members of this.groups.values()) yield* members.values();
  }
}

class Step {
  readonly states = new Map<string, StateChange>();
  readonly tried = new Map<number, OperationOf<'tried'>>();
  readonly buried = new Map<number, OperationOf<'bury'>>();
  readonly delivered = new Set<number>();
  readonly erased: Address[] = [];
  readonly cancelled: OperationOf<'cancelTimer'>[] = [];
  readonly rows = new Grouped<OperationOf<'putRow'>>();
  readonly sent = new Set<OperationOf<'send'>>();
  readonly results = new Grouped<OperationOf<'putResult'>>();
  readonly schemas: OperationOf<'putSchema'>[] = [];
  readonly forgotten: OperationOf<'forget'>[] = [];
  readonly records = new Set<RecordRow>();
  readonly promoted: OperationOf<'promote'>[] = [];
  readonly expired: OperationOf<'expire'>[] = [];
  /** The timers among `sent`, by sender and id. */
  private readonly timers = new Grouped<OperationOf<'send'>[]>();
  private readonly recordsByOwner = new Map<string, RecordRow[]>();

  /** Whether what comes next would be applied before something of this step that it may depend on. */
  isTooLateFor(type: Operation['type'] | 'record'): boolean {
    switch (type) {
      case 'bury':
        return this.erased.length + this.cancelled.length > 0;
      case 'erase':
      case 'cancelTimer':
      case 'send':
      case 'promote':
        return this.promoted.length > 0;
      case 'putResult':
      case 'forget':
      case 'record':
      case 'expire':
        return this.expired.length > 0;
      default:
        return false;
    }
  }

  add(operation: Operation): unknown {
    switch (operation.type) {
      case 'putRow': {
        const { at, table, row } = operation;
        return this.rows.of(addressText(at)).set(`${table.length} ${table}${row}`, operation);
      }
      case 'erase': {
        const address = addressText(operation.at);
        this.rows.of(address).clear();
        for (const timerId of this.timers.of(address).keys()) this.withdraw(address, timerId);
        return this.erased.push(operation.at);
      }
      case 'send':
        // The same object may come twice, and is then two messages.
        return this.send({ ...operation });
      case 'cancelTimer':
        this.withdraw(addressText(operation.at), operation.timerId);
        return this.cancelled.push(operation);
      case 'promote':
        return this.promoted.push(operation);
      case 'delivered':
        return this.delivered.add(operation.id);
      case 'tried':
        return this.tried.set(operation.id, operation);
      case 'bury': {
        const { id } = operation;
        return this.delivered.has(id) || this.buried.has(id) || this.buried.set(id, operation);
      }
      case 'putResult':
        return this.results.of(addressText(operation.at)).set(operation.idempotencyKey, operation);
      case 'forget': {
        const { owner, through } = operation;
        for (const row of this.recordsByOwner.get(owner) ?? [])
          if (row.last <= through) this.records.delete(row);
        return this.forgotten.push(operation);
      }
      case 'expire':
        return this.expired.push(operation);
      case 'putSchema':
        return this.schemas.push(operation);
    }
  }

  addRecords(row: RecordRow): void {
    this.records.add(row);
    append(this.recordsByOwner, row.owner, row);
  }

  private send(operation: OperationOf<'send'>): void {
    const { from, timerId } = operation.message;
    this.sent.add(operation);
    if (timerId !== undefined) append(this.timers.of(addressText(from)), timerId, operation);
  }

  private withdraw(sender: string, timerId: string): void {
    const timers = this.timers.of(sender);
    for (const timer of timers.get(timerId) ?? []) this.sent.delete(timer);
    timers.delete(timerId);
  }
}

function append<Value>(lists: Map<string, Value[]>, key: string, value: Value): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [value]);
  else list.push(value);
}

/** The items of each set of a step. */
export type StepItems = {
  [Name in keyof Step as Step[Name] extends { values(): unknown } ? Name : never]: Step[Name] extends {
    values(): Iterable<infer Item>;
  }
    ? Item
    : never;
};

/** There is one step, unless a commit promotes, expires or buries between other things. */
export function stepsOf(batches: readonly Changes[]): Step[] {
  const steps = [new Step()];
  const stepFor = (type: Operation['type'] | 'record'): Step => {
    if (steps.at(-1)!.isTooLateFor(type)) steps.push(new Step());
    return steps.at(-1)!;
  };
  for (const { states, operations, records } of batches) {
    for (const change of states) steps[0].states.set(`${change[0]}\0${change[1]}`, change);
    for (const operation of operations) {
      // A commit waits for other servers' locks on messages only before it has cancelled any timer.
      const isFirst = operation.type === 'delivered' && !steps.some(({ buried }) => buried.has(operation.id));
      (isFirst ? steps[0] : stepFor(operation.type)).add(operation);
    }
    for (const row of records) stepFor('record').addRecords(row);
  }
  return steps;
}
