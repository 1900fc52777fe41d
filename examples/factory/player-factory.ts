/** An ordinary class model, which knows nothing of RPC. */

export abstract class MediaPlayer {
  abstract play(title: string): string;
}

class AudioPlayer extends MediaPlayer {
  play(title: string): string {
    return `listening to ${title}`;
  }
}

class VideoPlayer extends MediaPlayer {
  play(title: string): string {
    return `watching ${title}`;
  }
}

export class PlayerFactory {
  readonly #players = new Set<MediaPlayer>();

  constructor(private readonly onDestroyed?: (player: MediaPlayer) => void) {}

  create(kind: string): MediaPlayer | null {
    const player = kind === 'audio' ? new AudioPlayer() : kind === 'video' ? new VideoPlayer() : null;
    if (player !== null) this.#players.add(player);
    return player;
  }

  allPlayers(): Set<MediaPlayer> {
    return new Set(this.#players);
  }

  /** Returns whether it is one of this factory's, which only the very object is. */
  destroy(player: MediaPlayer): boolean {
    if (!this.#players.delete(player)) return false;
    this.onDestroyed?.(player);
    return true;
  }
}
