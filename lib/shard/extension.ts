/** How a feature that lives on every thread, such as a cluster's slots, is added to a server. */
import type { DispatchHook } from '../dispatch/hook.js';
import type { Clock } from '../session/clock.js';

/** The feature's half on a thread that runs handlers. */
export interface ThreadFeature {
  /** Whether it waits for something, so that its thread must keep its event loop turning. */
  readonly busy: boolean;
  sessionEnded(sessionId: number): void;
  /** From its `ShardObserver`. */
  onMessage(body: unknown): void;
}

/** One that also runs around every handler. */
export interface ThreadExtension extends ThreadFeature, DispatchHook {}

/** What that half may do on its thread. */
export interface ExtensionHost {
  readonly clock: Clock;
  /** Aborts the signal of a running call. */
  readonly abort: (ticket: number) => void;
  /** Sends plain data to its `ShardObserver`. */
  readonly post: (body: unknown) => void;
}

/** The feature's half on the poll manager, for one shard. It outlives the shard's threads. */
export interface ShardObserver {
  threadStarted(): void;
  threadEnded(): void;
  onMessage(body: unknown): void;
}

export interface ShardExtension {
  /** Cloned to each thread, whose entry point makes the `ThreadExtension` from it. */
  readonly data: unknown;
  /** @param post Sends plain data to the shard's `ThreadExtension`. */
  observe(post: (body: unknown) => void): ShardObserver;
}
