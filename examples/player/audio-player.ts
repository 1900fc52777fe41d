import { setTimeout as sleep } from 'node:timers/promises';

const REWIND_MS = 200;

/** An ordinary class, which knows nothing of RPC. */
export class AudioPlayer {
  #track: string | undefined;

  play(track: string): void {
    this.#track = track;
  }

  stop(): void {
    this.#track = undefined;
  }

  isPlaying(): boolean {
    return this.#track !== undefined;
  }

  /** Slow, as tape is. */
  async rewind(): Promise<string> {
    this.stop();
    await sleep(REWIND_MS);
    return 'at the start';
  }

  /** The contract leaves this out, so no client can reach it. */
  name(): string {
    return 'the tape deck in the attic';
  }
}
