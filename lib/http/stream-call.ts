/** A call whose result is a stream. Its items go out as JSON lines or as server-sent events. */
import { failureFrom, ValueError } from '../codec/value-error.js';
import { callIdOf, type Failure, toRpcError } from '../contract/errors.js';
import { type CallSettings, DEFAULT_TIMEOUT_MS, settingsFor } from '../dispatch/stub.js';
import { encodePrincipal } from '../session/native/bodies.js';
import { timedOut } from './call-options.js';
import type { Order, Outcomes } from './plain-call.js';
import { StreamPort } from './stream-port.js';

interface StreamFormat {
  readonly type: string;
  item(json: string): string;
  /** The last of a stream that has failed. */
  problem(json: string): string;
  readonly end: string;
  /** What may be sent between two items, and means nothing. */
  readonly filler: string;
}

const jsonLines = (type: string): StreamFormat => ({
  type,
  item: (json) => `{"item":${json}}\n`,
  problem: (json) => `{"error":${json}}\n`,
  end: '',
  filler: '',
});

// An `EventSource` keeps the name `error` for its connection, and reconnects unless it is told that nothing is left.
const EVENTS: StreamFormat = {
  type: 'text/event-stream',
  item: (json) => `data: ${json}\n\n`,
  problem: (json) => `event: problem\ndata: ${json}\n\n`,
  end: 'event: end\ndata: null\n\n',
  filler: ':\n\n',
};

const FORMATS = [jsonLines('application/jsonl'), jsonLines('application/x-ndjson'), EVENTS];
// Items that are ready together share a write, up to about this much.
const WRITE_CHARACTERS = 16 * 1024;
// Within the time for which proxies keep a silent connection.
const FILLER_MS = 15_000;

/** The one with the highest weight, and among those the first to be named. */
function formatFor(accept = ''): StreamFormat {
  const wanted = accept
    .toLowerCase()
    .split(',')
    .flatMap((range) => {
      const format = FORMATS.find(({ type }) => type === range.split(';')[0].trim());
      const weight = Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1);
      return format !== undefined && weight > 0 ? { format, weight } : [];
    });
  return wanted.sort((a, b) => b.weight - a.weight).at(0)?.format ?? FORMATS[0];
}

export interface StreamOutcomes extends Outcomes {
  /** The JSON for an error after the response has begun. */
  problemJson(order: Order, error: Error | Failure, callId: string | undefined): string;
}

export async function callStream(order: Order, principal: unknown, outcomes: StreamOutcomes): Promise<void> {
  const { manager, request, route, options, args } = order;
  const { contract, declaration } = route;
  const { metadata, idempotencyKey, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const router = route.keyHasher === undefined || manager.draining ? undefined : manager.loopback.keyedRouter;
  const port = router === undefined ? new StreamPort(manager, route, principal) : undefined;
  const stopper = new AbortController();
  const stopped = new Promise<never>((_, reject) =>
    stopper.signal.addEventListener('abort', () => reject(stopper.signal.reason as Error)),
  );
  const deadline = manager.clock.after(timeoutMs, () =>
    stopper.abort(toRpcError(route.endpoint.label, timedOut(timeoutMs))),
  );
  request.onCancelled = () => stopper.abort(new Error('the connection has closed'));
  try {
    const method = port?.method ?? router!.streamMethod(contract, declaration);
    const settings: CallSettings = {
      ...settingsFor({ contract }, timeoutMs),
      ...{ metadata, idempotencyKey, signal: stopper.signal },
      onBehalf: {
        principal: router && encodePrincipal(principal),
        masksErrors: manager.settings.masksHttpErrors,
      },
    };
    const stream = await Promise.race([stopped, method.call(args, settings)]);
    deadline.cancel();
    if (stream === undefined || stream === null) request.send(204, []);
    else await sendItems(order, stream as AsyncIterable<unknown>, outcomes);
  } catch (error) {
    deadline.cancel();
    if (!request.isOver) outcomes.failed(order, error as Error, callIdOf(error));
  }
  port?.close();
}

/** It takes the next item only when the client has room for it, so a slow reader holds the producer back. */
async function sendItems(
  order: Order,
  stream: AsyncIterable<unknown>,
  outcomes: StreamOutcomes,
): Promise<void> {
  const { manager, request, route } = order;
  const { clock } = manager;
  const format = formatFor(request.exchange.headers.accept);
  let unwritten = '';
  let writing: Promise<void> | undefined;
  let writtenAt = clock.now();
  const flush = (): Promise<void> =>
    (writing ??= (async () => {
      do {
        const text = unwritten;
        unwritten = '';
        await request.write(text);
      } while (unwritten !== '');
      writtenAt = clock.now();
      writing = undefined;
    })());
  request.begin(200, ['content-type', format.type, 'cache-control', 'no-store', 'x-accel-buffering', 'no']);
  request.onTick = () => {
    if (clock.now() - writtenAt < FILLER_MS || writing !== undefined) return;
    unwritten += format.filler;
    void flush();
  };
  // Some clients and servers keep the head back until a body begins.
  unwritten += format.filler;
  void flush();
  let last = format.end;
  try {
    for await (const item of stream) {
      if (unwritten === '') clock.defer(() => void flush());
      unwritten += format.item(route.writeJson(item));
      if (unwritten.length > WRITE_CHARACTERS) await flush();
      if (request.isOver) break;
    }
  } catch (error) {
    const failure =
      error instanceof ValueError ? failureFrom(error, 'BAD_REPLY', 'executed') : (error as Error);
    if (!request.isOver) last = format.problem(outcomes.problemJson(order, failure, callIdOf(error)));
  }
  unwritten += last;
  await flush();
  request.end();
}
