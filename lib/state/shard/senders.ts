import { flatCodecOf } from '../../codec/flat/payload.js';
import { toValueError } from '../../codec/value-error.js';
import { findChange } from '../../contract/compatibility.js';
import { quote } from '../../contract/errors.js';
import { hashKey, type KeyPath, keyPathOf } from '../../contract/key.js';
import { assertKnownKeys, assertService, type Method, type Service } from '../../contract/service.js';
import { describe } from '../../contract/signature.js';
import type { StateLimits } from '../../server/options.js';
import type { SendOptions } from '../definition.js';
import type { Registered } from '../link.js';
import { encodeOctets } from '../octets.js';
import { entryOf } from '../schema.js';
import { keyText, type Message } from '../store.js';
import { encodeUntyped } from '../untyped.js';
import { messageMethodOf } from './stored-service.js';
import { checkedId } from './tables.js';
import { assertFits, type Transaction } from './transaction.js';

export interface SenderTerms {
  readonly limits: StateLimits;
  /** As `Date.now`. */
  readonly wallClock: () => number;
}

/** One method of one mount, as a sender's contract has it. */
interface Route {
  readonly method: Method;
  readonly key: KeyPath;
  readonly revision: number;
}

// What a message costs in memory beside its arguments.
const MESSAGE_BYTES = 300;

/** Makes what `send` returns, and turns the calls on that into messages. */
export class Senders {
  private receivers = new Map<string, Registered>();
  /** By the name of the mount and of the method. */
  private readonly routes = new WeakMap<Service, Map<string, Route>>();

  constructor(private readonly terms: SenderTerms) {}

  /** All the stateful mounts of the server, also those that this shard does not run. */
  registered(services: readonly Registered[]): void {
    this.receivers = new Map(services.map((each) => [each.name, each]));
  }

  senderFor(transaction: Transaction, contract: Service, options: SendOptions = {}): object {
    assertService(contract, 'send()');
    assertKnownKeys(options, ['name', 'delayMs', 'id'], 'send()');
    const { name = contract.name, delayMs, id } = options;
    if (!this.receivers.has(name))
      throw new TypeError(
        `send() needs a stateful service, and this server has none named ${quote(String(name))}`,
      );
    if (delayMs !== undefined && !(typeof delayMs === 'number' && Math.abs(delayMs) <= 2 ** 52))
      throw new RangeError('The option delayMs of send() must be a finite number');
    if (id !== undefined && (delayMs === undefined || checkedId(id, 'The id of a timer') === ''))
      throw new TypeError('The option id of send() names a timer, so it needs delayMs, and cannot be empty');
    const sender: Record<string, unknown> = {};
    for (const method of Object.keys(contract.methods))
      sender[method] = (...args: unknown[]): void =>
        this.send(transaction, contract, name, method, args, { delayMs, id });
    return sender;
  }

  cancelTimer(transaction: Transaction, id: string): void {
    transaction.assertWritable('cancelTimer()');
    if (checkedId(id, 'The id of a timer') === '') return;
    transaction.cancelsTimers = true;
    transaction.add({ type: 'cancelTimer', at: transaction.entry.address, timerId: id }, id.length);
  }

  private send(
    transaction: Transaction,
    contract: Service,
    service: string,
    method: string,
    args: unknown[],
    { delayMs, id }: SendOptions,
  ): void {
    transaction.assertWritable('send()');
    const route = this.routeOf(contract, service, method);
    let value;
    try {
      value = encodeOctets(flatCodecOf(route.method).args, args);
    } catch (cause) {
      throw new TypeError(`Cannot send ${contract.name}.${method}: ${toValueError(cause).explain()}`, {
        cause,
      });
    }
    assertFits(value, `a message to ${contract.name}.${method}`, this.terms.limits, 'maxRowBytes');
    const key = route.key.read(args);
    const { principal } = transaction.context;
    const message: Message = {
      to: { service, key: keyText(key) },
      from: transaction.entry.address,
      hash: hashKey(key),
      method,
      revision: route.revision,
      value,
      principal: principal === undefined ? undefined : encodeUntyped(principal),
      timerId: delayMs === undefined ? undefined : (id ?? ''),
    };
    if (id !== undefined) this.cancelTimer(transaction, id);
    // The clock has whole milliseconds, of which most of one may have passed already.
    const dueAt = delayMs === undefined ? undefined : Math.ceil(this.terms.wallClock() + delayMs) + 1;
    transaction.sent++;
    const senderHash = transaction.entry.hash >>> 0;
    transaction.add({ type: 'send', message, dueAt, senderHash }, MESSAGE_BYTES + value.length);
  }

  private routeOf(contract: Service, service: string, name: string): Route {
    const routes = this.routes.get(contract) ?? this.routes.set(contract, new Map()).get(contract)!;
    const text = `${service}\0${name}`;
    return routes.get(text) ?? routes.set(text, this.createRoute(contract, service, name)).get(text)!;
  }

  private createRoute(contract: Service, service: string, name: string): Route {
    const { revision, schemas } = this.receivers.get(service)!;
    const schema = schemas[revision - 1];
    const label = `${contract.name}.${name}`;
    const declared = contract.methods[name];
    const mounted = entryOf(schema.messages, name);
    if (mounted === undefined || declared.shardBy === undefined)
      throw new TypeError(`Cannot send ${label}: ${quote(service)} has no method of that name that writes`);
    const method = messageMethodOf(declared);
    const key = keyPathOf(declared, label);
    if (key.kind !== schema.key || findChange(describe(method).json, mounted, true) !== undefined)
      throw new TypeError(`Cannot send ${label}: ${quote(service)} is mounted with other types for it`);
    return { method, key, revision };
  }
}
