import type { FrameReader } from '../session/framing.js';
import type { Log } from '../session/log.js';
import type { Connection } from '../transport/connection.js';
import type { ServerSettings } from './options.js';

// How long a connection that is being closed may make no progress with its last bytes.
const CLOSING_MS = 2000;

/** Closes a connection that takes too long to greet, to get on with a frame, or to leave. */
export class ConnectionTimeouts {
  private stage: 'greeting' | 'open' | 'leaving' = 'greeting';
  private waitedMs = 0;
  private progress = 0;

  constructor(
    private readonly connection: Connection,
    private readonly reader: FrameReader,
    private readonly host: { readonly settings: ServerSettings; readonly log: Log },
  ) {}

  greeted(): void {
    this.stage = 'open';
    this.waitedMs = 0;
  }

  leaving(): void {
    this.stage = 'leaving';
    this.waitedMs = 0;
  }

  tick(elapsedMs: number): void {
    const { stage, connection, reader } = this;
    if (!reader.heard) reader.trim();
    reader.heard = false;
    if (stage === 'open' && !reader.midFrame) {
      this.waitedMs = 0;
      return;
    }
    // The first tick of a frame may come at once, so it does not count.
    const progress = stage === 'leaving' ? connection.unsentBytes : stage === 'open' ? reader.progress : 0;
    this.waitedMs = progress === this.progress ? this.waitedMs + elapsedMs : 0;
    this.progress = progress;
    const limit = stage === 'greeting' ? 'handshakeTimeoutMs' : 'frameTimeoutMs';
    const limitMs = stage === 'leaving' ? CLOSING_MS : this.host.settings.limits[limit];
    if (this.waitedMs <= limitMs) return;
    if (stage !== 'leaving')
      this.host.log.write('warn', `closed a connection at the limit ${limit} (${limitMs})`);
    connection.destroy();
  }
}
