import { Region } from '../../lib/codec/region.js';

// A request without padding ends within this many bytes of the start of its tag.
const REQUEST_TAIL_BYTES = 48;

/**
 * One end of a virtual connection. Bytes stay in order, and arrive in pieces of any size. Only a window of them may be
 * on their way or unread, and the rest stay unsent.
 */
class End {
  unsentBytes = 0;
  closed = false;
  /** How many more bytes get through. */
  budget = Infinity;
  /** What is written arrives no sooner than this. */
  arrivesAt = 0;
  hasWritten = false;
  /** The event loop of its reader, if handlers can hold that. */
  loop;
  #listener;
  #unsent = [];
  #unreadBytes = 0;
  #writtenBytes = 0;
  #deliveredBytes = 0;
  /** The requests that are written and have not arrived, and where in the stream each does. */
  #requests = [];
  #owesDrain = false;
  #isEnding = false;
  /** Set while a slow reader is busy with the last piece. */
  #isDigesting = false;
  #inbox = [];
  #paused = false;

  constructor(wire, side) {
    this.wire = wire;
    this.side = side;
  }

  start(listener) {
    this.#listener = listener;
    this.resume();
  }

  write(chunks) {
    const { history } = this.wire;
    const whole = Buffer.concat(chunks);
    this.hasWritten = true;
    if (this.side === 'client')
      for (const { 1: id, index } of whole.latin1Slice().matchAll(/<(\d+)>/g)) {
        history.sent.add(Number(id));
        const at = this.#writtenBytes + Math.min(index + REQUEST_TAIL_BYTES, whole.length);
        this.#requests.push({ id: Number(id), at });
      }
    if (this.closed) return true;
    const bytes = whole.subarray(0, Math.min(whole.length, this.budget));
    this.budget -= bytes.length;
    this.#writtenBytes += bytes.length;
    if (bytes.length > 0) this.#unsent.push(bytes);
    this.transmit(bytes.length);
    if (bytes.length < whole.length) this.onSpent?.();
    return true;
  }

  /** Sends what the window has room for. */
  transmit(newBytes = 0) {
    const { world, network, conduct } = this.wire;
    const isClient = this.side === 'client';
    let sentBytes = 0;
    while (this.#unsent.length > 0) {
      const room = Math.min(
        network.windowBytes - this.#unreadBytes,
        isClient ? conduct.sendsBytes : Infinity,
      );
      const [bytes] = this.#unsent;
      // As in TCP, a window that has opened only a little is left alone, or the pieces would get ever smaller.
      if (room <= 0 || (room < bytes.length && this.#unreadBytes > network.windowBytes / 2)) break;
      const most = Math.min(bytes.length, room);
      const piece = new Uint8Array(bytes.subarray(0, world.chance(0.7) ? most : 1 + world.below(most)));
      if (piece.length === bytes.length) this.#unsent.shift();
      else this.#unsent[0] = bytes.subarray(piece.length);
      if (isClient) conduct.sendsBytes -= piece.length;
      this.#unreadBytes += piece.length;
      sentBytes += piece.length;
      this.#send(() => this.#deliver(piece));
    }
    this.#addUnsent(newBytes - sentBytes);
    if (this.unsentBytes > 0) return void (this.#owesDrain = true);
    if (this.#isEnding) this.#send(() => this.other.destroy());
    else if (this.#owesDrain) world.after(0, () => this.#inLoop(() => this.#drained()));
    this.#owesDrain = this.#isEnding = false;
  }

  pause() {
    this.#paused = true;
  }

  resume() {
    this.#paused = false;
    this.wire.world.after(0, () => this.#read());
  }

  end() {
    this.#isEnding = true;
    this.transmit();
    this.budget = 0;
    this.resume();
  }

  destroy() {
    if (this.closed) return;
    this.closeLocally();
    if (!this.silent) this.#send(() => this.other.destroy());
  }

  /** The other end is not told. */
  closeLocally() {
    if (this.closed) return;
    const { world, history, client } = this.wire;
    this.closed = true;
    this.#unsent = [];
    this.#addUnsent(-this.unsentBytes);
    if (this.side === 'client') history.breaks.push({ client, time: world.now });
    const tell = () =>
      this.#listener === undefined
        ? world.after(1, tell)
        : this.#inLoop(() => this.#listener.onClose(undefined));
    world.after(0, tell);
  }

  /** Reads on, after its client's conduct has changed. */
  wake() {
    this.wire.world.after(0, () => (this.transmit(), this.#read()));
  }

  #inLoop(task) {
    if (this.loop === undefined) task();
    else this.loop.run(task);
  }

  #drained() {
    if (!this.closed && this.unsentBytes === 0) this.#listener.onDrain();
  }

  #addUnsent(bytes) {
    const { world, history, client } = this.wire;
    this.unsentBytes += bytes;
    if (bytes !== 0 && this.side === 'server') history.unsent.push({ client, bytes, time: world.now });
  }

  /** The other end reads a piece. */
  #deliver(piece) {
    const { other } = this;
    const { world, history, client, conduct } = this.wire;
    if (other.hasWritten && this.hasWritten) history.contact(client, other.side, world.now);
    this.#deliveredBytes += piece.length;
    this.#unreadBytes -= piece.length;
    while (this.#requests[0]?.at <= this.#deliveredBytes)
      history.arrival(this.#requests.shift().id, world.now);
    other.#listener.onData(new Region(piece), 0, piece.length);
    if (this.unsentBytes > 0) this.transmit();
    if (other.side === 'server' || conduct.readsBytesPerMs === Infinity) return;
    other.#isDigesting = true;
    world.after(piece.length / conduct.readsBytesPerMs, () => ((other.#isDigesting = false), other.#read()));
  }

  #send(delivery) {
    const { world, latencyMs } = this.wire;
    this.arrivesAt = Math.max(this.arrivesAt, world.now + world.between(0.01, latencyMs));
    // Strictly later each time, so that rounding cannot reorder two deliveries.
    this.arrivesAt += 1e-6;
    world.after(this.arrivesAt - world.now, () => {
      this.other.#inbox.push(delivery);
      this.other.#read();
    });
  }

  /** As from a socket, all that has come is read in one turn. */
  #read() {
    if (this.loop?.isHeld) return this.loop.run(() => this.#read());
    while (this.#inbox.length > 0 && this.#listener !== undefined && !this.#paused && !this.closed) {
      if (this.#isDigesting || (this.side === 'client' && this.wire.conduct.readsBytesPerMs === 0)) return;
      this.#inbox.shift()();
    }
  }
}

/** The connections between the clients and whichever server is up, and all that can go wrong with them. */
export class Network {
  /** Takes the server's end. Unset while no server listens. */
  accept;
  /** How much one direction of a connection takes before its reader has read any. */
  windowBytes = Infinity;
  #wires = [];
  #conducts = [];
  #partitionedUntil = new Map();

  constructor(world, history) {
    this.world = world;
    this.history = history;
    this.latencyMs = world.pick([0.05, 1, 10]);
  }

  dial(client, dialect) {
    const { world, history, latencyMs } = this;
    return new Promise((resolve, reject) => {
      world.after(world.between(0.01, latencyMs), () => {
        if (this.accept === undefined || world.now < this.#partitionedUntil.get(client))
          return reject(new Error('refused'));
        const wire = { world, history, latencyMs, client, network: this, conduct: this.#conductOf(client) };
        const ends = (wire.ends = [new End(wire, 'client'), new End(wire, 'server')]);
        [ends[0].other, ends[1].other] = [ends[1], ends[0]];
        this.#wires.push(wire);
        this.accept(ends[1], dialect);
        resolve(ends[0]);
      });
    });
  }

  #open(client) {
    this.#wires = this.#wires.filter(({ ends }) => ends.some((end) => !end.closed));
    return this.#wires.filter((wire) => client === undefined || wire.client === client);
  }

  #conductOf(client) {
    return (this.#conducts[client] ??= { readsBytesPerMs: Infinity, sendsBytes: Infinity });
  }

  /** On this connection and on later ones. At 0, the client reads nothing. */
  readAt(client, bytesPerMs) {
    this.#conductOf(client).readsBytesPerMs = bytesPerMs;
    for (const { ends } of this.#open(client)) ends[0].wake();
  }

  /** The client sends this many more bytes, and the rest wait until it is given more. */
  stallAfter(client, bytes) {
    this.#conductOf(client).sendsBytes = bytes;
    for (const { ends } of this.#open(client)) ends[0].wake();
  }

  /** After any number of further bytes in one direction. */
  cut(client) {
    const { world } = this;
    for (const { ends } of this.#open(client)) {
      const end = world.pick(ends);
      end.budget = Math.min(end.budget, world.below(world.pick([8, 100, 3000])));
      end.onSpent ??= () => end.destroy();
    }
  }

  cutNow(client) {
    for (const { ends } of this.#open(client)) this.world.pick(ends).destroy();
  }

  delay(client) {
    for (const { ends } of this.#open(client)) this.world.pick(ends).arrivesAt += this.world.between(0, 300);
  }

  /** The client sees its connection end now, and what it wrote meanwhile reaches the server much later. */
  straggle(client) {
    const { world } = this;
    for (const [end] of this.#open(client).map(({ ends }) => ends)) {
      end.arrivesAt = Math.max(end.arrivesAt, world.now + world.between(20, 400));
      world.after(world.between(0, 15), () => end.destroy());
    }
  }

  /** Bytes vanish in one direction or both, and nobody is told until the kernel's keep-alive gives up. */
  halfOpen(client, both = this.world.chance(0.5)) {
    const { world } = this;
    for (const { ends } of this.#open(client)) {
      for (const end of both ? ends : [world.pick(ends)])
        Object.assign(end, { budget: 0, silent: true, onSpent() {} });
      for (const end of ends) world.after(world.between(100, 1500), () => end.closeLocally());
    }
  }

  partition(client, forMs) {
    this.#partitionedUntil.set(client, this.world.now + forMs);
    this.halfOpen(client, true);
  }

  /** The server's process is gone, or with `silently` its whole machine. */
  serverDied(silently) {
    this.accept = undefined;
    if (silently) this.halfOpen(undefined, true);
    for (const { ends } of this.#open()) ends[1].destroy();
  }

  /** No fault is left waiting for bytes to come. */
  heal() {
    for (const { ends } of this.#open())
      if (ends.some(({ budget }) => budget !== Infinity)) ends.forEach((end) => end.closeLocally());
  }
}
