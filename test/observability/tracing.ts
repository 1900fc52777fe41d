/** A user's interceptor module: it registers the SDK for its thread. */
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { serverTracing } from '../../lib/otel.js';

export const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();

/** This thread's finished spans, as plain data. */
export function finishedSpans() {
  return exporter.getFinishedSpans().map((span) => {
    const { name, kind, attributes, status, parentSpanContext } = span;
    const { traceId, spanId } = span.spanContext();
    return { name, kind, attributes, status, traceId, spanId, parentId: parentSpanContext?.spanId };
  });
}

export default serverTracing();
