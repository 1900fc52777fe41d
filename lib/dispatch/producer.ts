/** Reads and closes what a user gives as a stream: a Node `Readable`, a web stream, a generator or any other iterable. */
import { expected, ValueError } from '../codec/value-error.js';
import { stateOf } from './stub.js';

type AnyIterator = AsyncIterator<unknown> | Iterator<unknown>;
type AnyIterable = Partial<AsyncIterable<unknown> & Iterable<unknown>>;

interface NodeStream {
  on(event: 'error', listener: (error: unknown) => void): unknown;
  destroy(): unknown;
}

interface WebStream {
  getReader(): {
    read(): Promise<IteratorResult<unknown>>;
    cancel(): Promise<void>;
    releaseLock(): void;
  };
}

interface KnownStreams {
  /** The Node streams that have a listener of ours, each with the first error that it has emitted. */
  readonly watched: WeakMap<object, { readonly error: unknown } | undefined>;
  /** What was closed before its end, and would pass for an empty stream if it were sent again. */
  readonly closed: WeakSet<object>;
}

// One installed copy of the package may take a stream, and another read it.
const KEY = Symbol.for('shardrpc.streams');
const { watched, closed } = ((globalThis as { [KEY]?: KnownStreams })[KEY] ??= {
  watched: new WeakMap(),
  closed: new WeakSet(),
});

const ignore = (): void => {};

function has(value: object, name: PropertyKey): boolean {
  return typeof (value as Record<PropertyKey, unknown>)[name] === 'function';
}

function isNodeStream(source: object): source is NodeStream {
  return has(source, 'on') && has(source, 'pipe') && has(source, 'destroy');
}

function isWebStream(source: object): source is WebStream {
  return has(source, 'getReader');
}

/** Destroying the request of an HTTP server would cut the socket that its response needs. That server disposes of it. */
function isServerRequest(source: object): boolean {
  return 'httpVersion' in source && typeof (source as { method?: unknown }).method === 'string';
}

function isReadOnce(source: object): boolean {
  const isClosableIterator = has(source, 'next') && has(source, 'return');
  return isClosableIterator || isNodeStream(source) || isWebStream(source) || stateOf(source) !== undefined;
}

export function isStream(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return has(value, Symbol.asyncIterator) || has(value, Symbol.iterator) || isWebStream(value);
}

export function checkStream(value: unknown): object {
  if (!isStream(value)) throw expected('an async iterable', value);
  if (closed.has(value)) throw new ValueError('an earlier call has closed this stream, so make a new one');
  return value;
}

/** Keeps a stream's error for its reader. With nobody listening, it would end the process. */
export function catchErrors(source: object): void {
  // The promise of a call that returns a stream is iterable.
  if (source instanceof Promise) source.catch(ignore);
  if (!isNodeStream(source) || watched.has(source)) return;
  watched.set(source, undefined);
  source.on('error', (error) => watched.set(source, watched.get(source) ?? { error }));
}

/** A web stream's own iterator cannot be ended while it waits for a chunk, and some browsers have none. */
function webIterator(stream: WebStream): AnyIterator {
  const reader = stream.getReader();
  return {
    async next() {
      const step = await reader.read();
      if (step.done === true) reader.releaseLock();
      return step;
    },
    async return() {
      const cancelled = reader.cancel();
      reader.releaseLock();
      return { done: true, value: await cancelled };
    },
  };
}

/** One pass over a stream. */
export class Producer {
  private iterator: AnyIterator | undefined;

  constructor(private readonly source: object) {}

  get started(): boolean {
    return this.iterator !== undefined;
  }

  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>> {
    if (this.iterator !== undefined) return this.iterator.next();
    const failed = watched.get(this.source);
    if (failed !== undefined) throw failed.error;
    return this.open().next();
  }

  /** Ends the stream before its end, whether it is unread, between items or waiting for one. */
  close(): void {
    if (isReadOnce(this.source)) closed.add(this.source);
    // Later, so that the user's code finds the tables whole. Nobody is left to hear of an error.
    Promise.resolve()
      .then(() => {
        this.destroy();
        return this.open().return?.();
      })
      .catch(ignore);
  }

  /** A Node stream's iterator does not destroy it before the first item, or while it waits for one. */
  destroy(): void {
    if (isNodeStream(this.source) && !isServerRequest(this.source)) this.source.destroy();
  }

  private open(): AnyIterator {
    const source = this.source as AnyIterable;
    return (this.iterator ??= isWebStream(source)
      ? webIterator(source)
      : (source[Symbol.asyncIterator]?.() ?? source[Symbol.iterator]!()));
  }
}
