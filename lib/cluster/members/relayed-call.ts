/** A call through `context.get` on its way to another server. Neither its arguments nor its reply are decoded here. */
import type { Backend } from '../../balancer/backend.js';
import { BalancedCall } from '../../balancer/balanced-call.js';
import type { Region } from '../../codec/region.js';
import { type Failure, messageOf, outcomeOf } from '../../contract/errors.js';
import type { Service } from '../../contract/service.js';
import { type CallPort, RemoteMethod } from '../../dispatch/remote-method.js';
import type { Reply } from '../../session/messages.js';
import { Declaration, type Decoded } from '../../session/native/bodies.js';
import { errorIn } from '../../session/native/format.js';
import type { OutgoingCall } from '../../session/outgoing-call.js';

/** A call of it resolves to its reply, and rejects with that or with a `Failure`. Both are valid only at once. */
export class RelayedMethod extends RemoteMethod {
  private readonly byBackend = new WeakMap<Backend, RelayedMethod>();
  private readonly encoded: Region;

  /** @param declared With the signature that the calling handler has. */
  constructor(
    port: CallPort,
    service: Service,
    private readonly declared: Decoded<typeof Declaration>,
  ) {
    super(port, service, declared.object, declared.method);
    this.encoded = Declaration.encode(declared);
  }

  override get declaration(): Region {
    return this.encoded;
  }

  on(backend: Backend): RelayedMethod {
    const { byBackend } = this;
    if (!byBackend.has(backend))
      byBackend.set(backend, new RelayedMethod(backend.client.port, this.service, this.declared));
    return byBackend.get(backend)!;
  }

  override answered(call: OutgoingCall, reply: Reply): void {
    if (reply.status >= 0) return call.resolve(reply);
    const error = errorIn(reply);
    const isThrown = error instanceof Error;
    if (!call.mayHaveRun || (isThrown ? outcomeOf(error) : error.outcome) !== 'not-executed')
      return call.reject(reply, isThrown ? undefined : error);
    this.failed(
      call,
      isThrown ? { code: 'HANDLER_FAILED', outcome: 'unknown', detail: messageOf(error) } : error,
    );
  }

  override failed(call: OutgoingCall, failure: Failure): void {
    const isInDoubt = call.mayHaveRun && failure.outcome === 'not-executed';
    call.reject(isInDoubt ? { ...failure, outcome: 'unknown' } : failure, failure);
  }
}

export class RelayedCall extends BalancedCall {
  methodOn(backend: Backend): RemoteMethod {
    return (this.request.method as RelayedMethod).on(backend);
  }
}
