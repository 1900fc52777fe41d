/** `shardrpc/otel`: interceptors that make OpenTelemetry spans. The program registers an SDK on each thread. */
import type * as Api from '@opentelemetry/api';
import { messageOf, type Outcome, outcomeOf, RpcError, type RpcErrorCode } from './contract/errors.js';
import { assertKnownKeys } from './contract/service.js';
import { VERSION } from './contract/version.js';
import type {
  ClientCall,
  ClientInterceptor,
  InterceptedCall,
  ServerCall,
  ServerInterceptor,
} from './dispatch/interceptors.js';
import { PASS_ON, type PassesOn } from './objects/local-calls.js';
import { parseAddress, STREAM_LABEL } from './transport/address.js';
import { importOptional } from './transport/optional.js';

// Loaded now, because an interceptor that waited for it would let calls overtake each other.
const { context, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } = await importOptional<
  typeof Api
>('shardrpc/otel', '@opentelemetry/api');

export interface TracingOptions {
  /** Whether the trace context travels in metadata. Defaults to true, which the classic dialect cannot carry. */
  readonly propagate?: boolean;
}

/** What can be said of a failed call. */
interface Diagnosis {
  readonly code?: RpcErrorCode;
  readonly outcome?: Outcome;
}

/** Makes a CLIENT span of each call, under the active span. */
export function clientTracing(options: TracingOptions = {}): ClientInterceptor {
  const propagate = propagates(options, 'clientTracing()');
  const tracer = trace.getTracer('shardrpc', VERSION);
  return (call, next) => {
    const parent = context.active();
    const span = tracer.startSpan(
      nameOf(call),
      { kind: SpanKind.CLIENT, attributes: attributesOf(call) },
      parent,
    );
    const inner = trace.setSpan(parent, span);
    if (propagate) propagation.inject(inner, call.metadata);
    return endAfter(span, context.with(inner, next), diagnoseCall);
  };
}

/** Makes a SERVER span of each call, which is active in the handler. List it after any interceptor that refuses calls. */
export function serverTracing(options: TracingOptions = {}): ServerInterceptor {
  const propagate = propagates(options, 'serverTracing()');
  const tracer = trace.getTracer('shardrpc', VERSION);
  return (call, next) => {
    // What is active here belongs to whatever opened the socket, not to this call.
    const parent = propagate ? propagation.extract(ROOT_CONTEXT, call.metadata) : ROOT_CONTEXT;
    const { callId, shard } = call.context;
    const attributes = { ...attributesOf(call), 'shardrpc.call_id': callId, 'shardrpc.shard': shard };
    const span = tracer.startSpan(nameOf(call), { kind: SpanKind.SERVER, attributes }, parent);
    const inner = trace.setSpan(parent, span);
    (call.context as PassesOn)[PASS_ON] = (metadata) => propagation.inject(inner, metadata);
    return endAfter(span, context.with(inner, next), (error) => diagnoseHandler(error, call));
  };
}

function propagates(options: TracingOptions, where: string): boolean {
  assertKnownKeys(options, ['propagate'], where);
  const { propagate = true } = options;
  if (typeof propagate !== 'boolean') throw new TypeError('propagate must be true or false');
  return propagate;
}

function nameOf({ service, method }: InterceptedCall): string {
  return `${service}/${method}`;
}

function attributesOf(call: ClientCall | ServerCall): Api.Attributes {
  return {
    'rpc.system.name': 'shardrpc',
    'rpc.method': nameOf(call),
    'shardrpc.object': call.object,
    ...serverAttributesOf(call.serverAddress),
  };
}

// A program has few addresses, and parsing one for each call would cost more than the rest of its attributes.
const serverAttributes = new Map<string, Api.Attributes>();
const MAX_KEPT_ADDRESSES = 1000;

function serverAttributesOf(label: string | undefined): Api.Attributes | undefined {
  if (label === undefined || label === STREAM_LABEL) return undefined;
  if (serverAttributes.size > MAX_KEPT_ADDRESSES) serverAttributes.clear();
  if (!serverAttributes.has(label)) serverAttributes.set(label, parseServerAttributes(label));
  return serverAttributes.get(label);
}

function parseServerAttributes(label: string): Api.Attributes {
  // The conventions name a group of servers as the client was given it, without a port.
  if (/, |^the cluster /.test(label)) return { 'server.address': label.replace(/^the cluster /, '') };
  try {
    const address = parseAddress(label);
    if (address.scheme === 'unix') return { 'server.address': address.path };
    return { 'server.address': address.host, 'server.port': address.port };
  } catch {
    // Tracing must not fail a call.
    return { 'server.address': label };
  }
}

function diagnoseCall(error: unknown): Diagnosis {
  if (error instanceof RpcError) return error;
  const outcome = outcomeOf(error);
  return { code: outcome === 'executed' ? 'HANDLER_FAILED' : undefined, outcome };
}

function diagnoseHandler(error: unknown, { started, context: { signal } }: ServerCall): Diagnosis {
  if (!started)
    return { code: error instanceof RpcError ? error.code : 'HANDLER_FAILED', outcome: 'not-executed' };
  if (error instanceof RpcError && error === signal.reason) return { code: error.code, outcome: 'executed' };
  // The code and the outcome of any other `RpcError` are those of a call that the handler made.
  return { code: 'HANDLER_FAILED', outcome: 'executed' };
}

async function endAfter(
  span: Api.Span,
  result: Promise<unknown>,
  diagnose: (error: unknown) => Diagnosis,
): Promise<unknown> {
  try {
    return await result;
  } catch (error) {
    if (span.isRecording()) recordFailure(span, error, diagnose(error));
    throw error;
  } finally {
    span.end();
  }
}

function recordFailure(span: Api.Span, error: unknown, { code, outcome }: Diagnosis): void {
  const ownClass = error instanceof Error && !(error instanceof RpcError) ? error.name : undefined;
  span.setAttributes({
    'error.type': ownClass ?? code ?? '_OTHER',
    'rpc.status_code': code,
    // The name that the conventions had before, which dashboards may still use.
    'rpc.response.status_code': code,
    'shardrpc.outcome': outcome,
  });
  span.recordException(error instanceof Error ? error : messageOf(error));
  span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
}
