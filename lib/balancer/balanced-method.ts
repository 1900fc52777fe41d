import { takeBytes } from '../codec/region.js';
import { PAYLOAD_START, type Writer } from '../codec/writer.js';
import type { Service } from '../contract/service.js';
import { type CallPort, RemoteMethod } from '../dispatch/remote-method.js';
import type { CallSettings } from '../dispatch/stub.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import type { Backend } from './backend.js';
import { BalancedCall } from './balanced-call.js';

/** A method on a client of several servers. It gives each of its calls a `BalancedCall` as the attachment. */
export abstract class BalancedMethod extends RemoteMethod {
  private readonly byBackend = new WeakMap<Backend, RemoteMethod>();

  constructor(
    port: CallPort,
    service: Service,
    private readonly object: string,
    name: string,
  ) {
    super(port, service, object, name);
  }

  /** The same method on the plain client of a backend. */
  on(backend: Backend): RemoteMethod {
    let method = this.byBackend.get(backend);
    if (method === undefined) {
      method = backend.client.method(this.service, this.object, this.name);
      this.byBackend.set(backend, method);
    }
    return method;
  }
}

/** A method without references. Its calls are encoded once, and every attempt sends the same bytes. */
export class PlainMethod extends BalancedMethod {
  protected override encode(
    request: OutgoingCall,
    writer: Writer,
    args: unknown[],
    settings: CallSettings,
  ): void {
    super.encode(request, writer, args, settings);
    request.attachment = new PlainCall(request, takeBytes(writer.region, PAYLOAD_START, writer.end), this);
  }
}

class PlainCall extends BalancedCall {
  constructor(
    request: OutgoingCall,
    payload: Uint8Array,
    private readonly method: PlainMethod,
  ) {
    super(request, payload);
  }

  methodOn(backend: Backend): RemoteMethod {
    return this.method.on(backend);
  }
}
