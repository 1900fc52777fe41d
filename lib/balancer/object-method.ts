import { inScope, type ReferenceScope } from '../codec/flat/references.js';
import { decodePayload } from '../codec/format.js';
import { EMPTY_REGION, Region, takeBytes } from '../codec/region.js';
import { PAYLOAD_START, type Writer } from '../codec/writer.js';
import { type Failure, RpcError } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import { ObjectMethod } from '../objects/object-method.js';
import { type CallPort, RemoteMethod } from '../dispatch/remote-method.js';
import { signals } from '../dispatch/signal-watch.js';
import { type CallSettings, stateOf } from '../dispatch/stub.js';
import { Flag, KEYED, OutgoingCall } from '../session/outgoing-call.js';
import { Cloakroom } from './cloakroom.js';
import { isMovable } from './movable-caller.js';
import type { Errand, Pool } from './pool.js';
import type { Seat } from './seat.js';

/** Such a call has no payload of its own, but an errand. */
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
      (call.attachment as Errand).attempt(seat);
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

  override failed(call: OutgoingCall, failure: Failure): void {
    (call.attachment as Errand | undefined)?.cloakroom.close();
    super.failed(call, failure);
  }

  protected override encode(
    call: OutgoingCall,
    writer: Writer,
    args: unknown[],
    settings: CallSettings,
  ): void {
    const cloakroom = new Cloakroom();
    const errand: Errand = {
      cloakroom,
      attempt: (seat) => this.attempt(call, seat, cloakroom, payload, settings),
    };
    call.attachment = errand;
    inScope(cloakroom, () => super.encode(call, writer, args, { extras: undefined }));
    const payload = new Region(takeBytes(writer.region, PAYLOAD_START, writer.end));
    // Without a key, a call goes to the server whose objects it carries.
    const owners = cloakroom.referents.map((referent) => stateOf(referent)?.settings.target.peer);
    if ((call.flags & KEYED) === 0)
      call.via = [...this.pool.seats.values()].find(({ link }) =>
        owners.includes(link.responder.counterpart),
      );
  }

  private attempt(
    call: OutgoingCall,
    seat: Seat,
    cloakroom: Cloakroom,
    payload: Region,
    settings: CallSettings,
  ): void {
    const { pool } = this;
    const settle = (how: (value: unknown) => void, value: unknown): void => {
      if (call.signal !== undefined) signals.forget(call);
      cloakroom.close();
      how(value);
    };
    let over = false;
    const onFailure = (error: unknown): void => {
      if (over) return;
      over = true;
      const timeoutMs = call.deadline - pool.clock.now();
      if (!cloakroom.intact || !isMovable(attempt) || !belongsElsewhere(error, seat))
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
    method.start(attempt, this.argumentsFor(seat, cloakroom, payload), settings);
  }

  private argumentsFor({ link }: Seat, cloakroom: Cloakroom, payload: Region): unknown[] {
    const { pool } = this;
    const scope: ReferenceScope = {
      numberOf: (shape, value) => cloakroom.numberOf(shape, value),
      referentOf(shape, number) {
        const referent = cloakroom.referentOf(shape, number);
        const target = stateOf(referent)?.settings.target;
        // A stub from `get` stands for the object of that name on whichever server gets the call.
        return target?.peer === pool
          ? link.responder.counterpart.get(target.contract, target.name)
          : referent;
      },
    };
    const codec = pool.format.codecOf(this.method).args;
    return inScope(scope, () =>
      decodePayload(codec, payload, 0, payload.bytes.length, pool.limits.maxDepth),
    ) as unknown[];
  }
}

function belongsElsewhere(error: unknown, seat: Seat): boolean {
  if (!(error instanceof RpcError) || error.outcome !== 'not-executed') return false;
  return error.code === 'NOT_OWNER' || (error.code === 'UNAVAILABLE' && seat.dead);
}
