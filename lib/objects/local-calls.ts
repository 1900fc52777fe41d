/** The caller's side of `context.get`. `server/loopback.ts` has the other. */
import { ReferenceFault } from '../codec/value-error.js';
import type { Writer } from '../codec/writer.js';
import type { CallContext, Service, Stub } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { Context } from '../dispatch/context.js';
import { type CallPort, RemoteMethod } from '../dispatch/remote-method.js';
import { StubCache } from '../dispatch/stub-cache.js';
import { buildStub, type CallSettings, createStub, stateOf } from '../dispatch/stub.js';
import { Extras } from '../session/native/bodies.js';
import { Flag, type OutgoingCall } from '../session/outgoing-call.js';

/** The key under which an interceptor may give a context a function that adds to the metadata of nested calls. */
export const PASS_ON = Symbol.for('shardrpc.passOn');

export interface PassesOn {
  [PASS_ON]?: (metadata: Record<string, string>) => void;
}

// Deeper than services call each other, and far from the end of the stack.
const MAX_DEPTH = 64;
const NO_EXTRAS = { extras: undefined };

class LocalMethod extends RemoteMethod {
  constructor(
    port: CallPort,
    private readonly thread: number,
    service: Service,
    private readonly object: string,
    name: string,
  ) {
    super(port, service, object, name);
  }

  override call(args: unknown[], settings: CallSettings): Promise<unknown> {
    const context = settings.target.caller as Context;
    const timeoutMs = Math.min(settings.timeoutMs, Math.ceil(Context.dueAt(context) - this.port.clock.now()));
    const signal = settings.signal ? AbortSignal.any([settings.signal, context.signal]) : context.signal;
    return super.call(args, { ...settings, timeoutMs, signal });
  }

  protected override encode(
    call: OutgoingCall,
    writer: Writer,
    args: unknown[],
    settings: CallSettings,
  ): void {
    const context = settings.target.caller as Context & PassesOn;
    const { json: signature, hasReferences } = describe(this.method);
    const { extras, caller } = Context.factsOf(context);
    const chain = [...(extras.chain ?? []), context.callId];
    if (hasReferences)
      throw new ReferenceFault(
        'BAD_ARGUMENTS',
        'context.get() cannot carry references, callbacks or streams',
      );
    if (chain.length > MAX_DEPTH)
      throw new ReferenceFault('TOO_LARGE', `calls through context.get() nest more than ${MAX_DEPTH} deep`);
    super.encode(call, writer, args, NO_EXTRAS);
    const metadata = { ...context.metadata };
    context[PASS_ON]?.(metadata);
    const { bytes } = Extras.encode({
      metadata: { ...metadata, ...settings.metadata },
      thread: this.thread,
      object: this.object,
      service: this.service.name,
      method: this.name,
      signature,
      idempotencyKey: settings.idempotencyKey,
      chain,
      hash: call.hash,
      principal: caller.isMember ? extras.principal : undefined,
    });
    writer.appendTrailer(bytes);
    call.extrasBytes = bytes.length;
    call.flags |= Flag.LOCAL;
  }
}

/** The stubs by which the handlers of one thread call their own server, on behalf of one source. */
export class LocalCalls {
  private readonly stubs: StubCache;

  /** @param toSource Where the calls back to that source go. */
  constructor(toSource: CallPort, thread: number) {
    const port = { ...toSource, address: 'this server' };
    this.stubs = new StubCache((contract, name) =>
      buildStub(
        { contract, name },
        Infinity,
        (method) => new LocalMethod(port, thread, contract, name, method),
      ),
    );
  }

  stubFor<S extends Service>(caller: CallContext, service: S, name: string | undefined): Stub<S> {
    const { methods, settings } = stateOf(this.stubs.get(service, name))!;
    return createStub(methods, { ...settings, target: { ...settings.target, caller } }) as Stub<S>;
  }
}
