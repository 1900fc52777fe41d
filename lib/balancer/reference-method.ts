import { inScope, type ReferenceScope } from '../codec/flat/references.js';
import { decodePayload } from '../codec/format.js';
import { Region, takeBytes } from '../codec/region.js';
import { PAYLOAD_START, type Writer } from '../codec/writer.js';
import type { Failure } from '../contract/errors.js';
import type { Service } from '../contract/service.js';
import type { RemoteMethod } from '../dispatch/remote-method.js';
import { type CallSettings, stateOf } from '../dispatch/stub.js';
import { KEYED, type OutgoingCall } from '../session/outgoing-call.js';
import type { Backend } from './backend.js';
import { BalancedCall } from './balanced-call.js';
import { BalancedMethod } from './balanced-method.js';
import type { Balancer } from './balancer.js';
import { HeldReferences } from './held-references.js';

/**
 * A method with references. An id means something only in one client session, so a call keeps a copy of its
 * arguments, and each attempt encodes them again for its own server.
 */
export class ReferenceMethod extends BalancedMethod {
  constructor(
    private readonly balancer: Balancer,
    service: Service,
    object: string,
    name: string,
  ) {
    super(balancer, service, object, name);
  }

  override failed(request: OutgoingCall<BalancedCall>, failure: Failure): void {
    request.attachment?.release();
    super.failed(request, failure);
  }

  /** Decodes a call's copy of its arguments, for an attempt on this backend. */
  argumentsFor({ client }: Backend, payload: Uint8Array, references: HeldReferences): unknown[] {
    const { balancer } = this;
    const scope: ReferenceScope = {
      numberOf: (shape, value) => references.numberOf(shape, value),
      referentOf(shape, number) {
        const referent = references.referentOf(shape, number);
        const target = stateOf(referent)?.settings.target;
        // A stub from `get` stands for the object of that name on whichever server gets the call.
        return target?.peer === balancer ? client.get(target.contract, target.name) : referent;
      },
    };
    const codec = balancer.format.codecOf(this.method).args;
    return inScope(scope, () =>
      decodePayload(codec, new Region(payload), 0, payload.length, balancer.limits.maxDepth),
    ) as unknown[];
  }

  protected override encode(
    request: OutgoingCall,
    writer: Writer,
    args: unknown[],
    settings: CallSettings,
  ): void {
    const references = new HeldReferences();
    try {
      inScope(references, () => super.encode(request, writer, args, { extras: undefined }));
    } catch (error) {
      references.close();
      throw error;
    }
    const payload = takeBytes(writer.region, PAYLOAD_START, writer.end);
    // Without a key, a call goes to the server whose objects it carries.
    const pinnedTo = request.flags & KEYED ? undefined : this.ownerOf(references);
    request.attachment = new ReferenceCall(request, payload, pinnedTo, this, references, settings);
  }

  private ownerOf({ referents }: HeldReferences): Backend | undefined {
    const peers = referents.map((referent) => stateOf(referent)?.settings.target.peer);
    return this.balancer.backends.all.find(({ client }) => peers.includes(client.peer));
  }
}

class ReferenceCall extends BalancedCall {
  constructor(
    request: OutgoingCall,
    payload: Uint8Array,
    pinnedTo: Backend | undefined,
    private readonly method: ReferenceMethod,
    private readonly references: HeldReferences,
    private readonly settings: CallSettings,
  ) {
    super(request, payload, pinnedTo);
  }

  override get intact(): boolean {
    return this.references.intact;
  }

  methodOn(backend: Backend): RemoteMethod {
    return this.method.on(backend);
  }

  override start(attempt: OutgoingCall, method: RemoteMethod): void {
    const backend = this.backend!;
    // An attempt may start long after the call was made, and it is the attempt that passes the callbacks.
    this.request.asyncContext!.run(() =>
      method.start(attempt, this.method.argumentsFor(backend, this.payload, this.references), this.settings),
    );
  }

  override release(): void {
    this.references.close();
  }
}
