import { inScope, type ReferenceScope } from '../../codec/flat/references.js';
import { decodePayload } from '../../codec/format.js';
import { EMPTY_REGION } from '../../codec/region.js';
import { PAYLOAD_START, type Writer } from '../../codec/writer.js';
import { RpcError } from '../../contract/errors.js';
import type { Service } from '../../contract/service.js';
import type { ReferenceShape } from '../../contract/shape.js';
import { ObjectMethod } from '../../dispatch/objects/object-method.js';
import { type CallPort, RemoteMethod } from '../../dispatch/remote-method.js';
import { signals } from '../../dispatch/signal-watch.js';
import { type CallSettings, stateOf } from '../../dispatch/stub.js';
import { Flag, KEYED, OutgoingCall } from '../../protocol/outgoing-call.js';
import { isMovable } from './movable-caller.js';
import type { Pool } from './pool.js';
import type { Seat } from './seat.js';

/** Lets references through an encoding and a decoding as they are. */
class Cloakroom implements ReferenceScope {
  readonly referents: unknown[] = [];
  hasStream = false;

  numberOf({ kind }: ReferenceShape, value: unknown): number {
    this.hasStream ||= kind === 'stream';
    return this.referents.push(value);
  }

  referentOf(_shape: ReferenceShape, number: number): unknown {
    return this.referents[number - 1];
  }
}

/** Such a call has no payload of its own. Its attachment makes an attempt at a server. */
function portOf(pool: Pool): CallPort {
  const { clock, format, limits, address } = pool;
  return {
    clock,
    format,
    limits,
    address,
    send(call) {
      const seat = (call.via ??= pool.choose(call)) as Seat | undefined;
      if (seat === undefined) return pool.hold(call, EMPTY_REGION, 0, 0);
      call.turn = { time: clock.now() };
      call.stage = 'settled';
      (call.attachment as (seat: Seat) => void)(seat);
    },
    cancel: (call, reason) => pool.cancel(call, reason),
  };
}

/**
 * A method with references, on a client of several servers. An id means something only in one client session, so
 * the call keeps a copy of its arguments, and each attempt encodes them for its own server.
 */
export class PooledObjectMethod extends RemoteMethod {
  private readonly methods = new WeakMap<Seat, ObjectMethod>();

  constructor(
    private readonly pool: Pool,
    service: Service,
    private readonly object: string,
    name: string,
  ) {
    super(portOf(pool), service, object, name);
  }

  protected override encode(
    call: OutgoingCall,
    writer: Writer,
    args: unknown[],
    settings: CallSettings,
  ): void {
    const { pool } = this;
    const cloakroom = new Cloakroom();
    const copy = inScope(cloakroom, () => {
      super.encode(call, writer, args, { extras: undefined });
      const codec = pool.format.codecOf(this.method).args;
      return decodePayload(
        codec,
        writer.region,
        PAYLOAD_START,
        writer.end,
        pool.limits.maxDepth,
      ) as unknown[];
    });
    // Without a key, a call goes to the server whose objects it carries.
    const owners = cloakroom.referents.map((referent) => stateOf(referent)?.settings.target.peer);
    if ((call.flags & KEYED) === 0)
      call.via = [...pool.seats.values()].find(({ link }) => owners.includes(link.responder.counterpart));
    // A server that refuses a call closes the streams in it.
    call.attachment = (seat: Seat): void => this.attempt(call, seat, copy, settings, !cloakroom.hasStream);
  }

  private attempt(
    call: OutgoingCall,
    seat: Seat,
    args: unknown[],
    settings: CallSettings,
    repeatable: boolean,
  ): void {
    const { pool } = this;
    const settle = (how: (value: unknown) => void, value: unknown): void => {
      if (call.signal !== undefined) signals.forget(call);
      how(value);
    };
    let over = false;
    const onFailure = (error: unknown): void => {
      if (over) return;
      over = true;
      const timeoutMs = call.deadline - pool.clock.now();
      if (!repeatable || !isMovable(attempt) || !belongsElsewhere(error, seat))
        return settle(call.reject, error);
      pool.returning(call);
      call.timeoutMs = Math.max(timeoutMs, 1);
      pool.hold(call, EMPTY_REGION, 0, 0);
    };
    let method = this.methods.get(seat);
    method ??= new ObjectMethod(seat.link.responder.counterpart, this.service, this.object, this.name);
    this.methods.set(seat, method);
    const timeoutMs = Math.max(1, Math.ceil(call.deadline - pool.clock.now()));
    const attempt = new OutgoingCall(method, timeoutMs, (value) => settle(call.resolve, value), onFailure);
    attempt.order = call.order;
    attempt.via = seat;
    attempt.flags = call.flags & (Flag.ROUTED | Flag.RESUMES);
    method.start(attempt, args, settings);
  }
}

function belongsElsewhere(error: unknown, seat: Seat): boolean {
  if (!(error instanceof RpcError) || error.outcome !== 'not-executed') return false;
  return error.code === 'NOT_OWNER' || (error.code === 'UNAVAILABLE' && seat.dead);
}
