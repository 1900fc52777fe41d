/** The sending half of a WebSocket. Only one from the `ws` package calls `sent`. */
export interface MessageSink {
  readonly bufferedAmount: number;
  send(data: Uint8Array<ArrayBuffer>, sent?: (error?: Error) => void): void;
}

// The kernel's own buffer hides as much progress.
const WINDOW_BYTES = 1024 * 1024;

/**
 * The messages that have been written to a WebSocket and have not left. The `ws` package reports no progress until all
 * that it was given has left, so it gets a backlog bit by bit, and a slow reader can be told from one that has stopped.
 */
export class MessageQueue {
  /** The next message is the last of `front`. Those of `back` follow, in their order. */
  private front: Uint8Array<ArrayBuffer>[] = [];
  private back: Uint8Array<ArrayBuffer>[] = [];
  private queuedBytes = 0;
  private readonly windowBytes: number;

  /** @param hidesProgress Without it, the socket gets each message at once. */
  constructor(
    private readonly socket: MessageSink,
    hidesProgress: boolean,
  ) {
    this.windowBytes = hidesProgress ? WINDOW_BYTES : Infinity;
  }

  get unsentBytes(): number {
    return this.queuedBytes + this.socket.bufferedAmount;
  }

  send(message: Uint8Array<ArrayBuffer>): void {
    if (this.queuedBytes === 0 && this.socket.bufferedAmount < this.windowBytes) return this.pass(message);
    this.back.push(message);
    this.queuedBytes += message.length;
  }

  /** Gives the socket what it has room for. */
  feed(): void {
    while (this.queuedBytes > 0 && this.socket.bufferedAmount < this.windowBytes) this.pass(this.take());
  }

  /** Gives the socket all that waits. */
  flush(): void {
    while (this.queuedBytes > 0) this.socket.send(this.take());
  }

  clear(): void {
    this.front = [];
    this.back = [];
    this.queuedBytes = 0;
  }

  /** The message that fills the window says when there is room again. */
  private pass(message: Uint8Array<ArrayBuffer>): void {
    const { socket } = this;
    if (socket.bufferedAmount + message.length < this.windowBytes) socket.send(message);
    else socket.send(message, (error) => void (error || this.feed()));
  }

  private take(): Uint8Array<ArrayBuffer> {
    if (this.front.length === 0) [this.front, this.back] = [this.back.reverse(), this.front];
    const message = this.front.pop()!;
    this.queuedBytes -= message.length;
    return message;
  }
}
