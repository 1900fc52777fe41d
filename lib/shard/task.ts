import type { ErrorSettings } from '../dispatch/error-policy.js';
import type { SharedLimits } from '../session/settings.js';
import type { ChannelEnd } from './channel.js';
import type { ProgramSource } from './program.js';
import type { ShardLimits } from './watchdog.js';

/** What a thread is given, as its one long Piscina task, to be a shard. */
export interface ShardTask extends ProgramSource, ErrorSettings {
  /** The module that runs the task, for the thread's entry to import. */
  readonly runtimeUrl: string;
  /** A module in TypeScript that the thread will import, if there is one. */
  readonly typescriptUrl: string | undefined;
  readonly channel: ChannelEnd;
  readonly thread: number;
  readonly clockOrigin: number;
  readonly limits: SharedLimits & ShardLimits;
  readonly asyncContext: boolean;
  /** See `ShardExtension`. */
  readonly extensionData: unknown;
}
