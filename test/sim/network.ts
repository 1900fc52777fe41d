import { Region } from '../../lib/codec/region.js';

/** One end of a virtual connection. Bytes stay in order, and arrive in pieces of any size. */
class End {
  unsentBytes = 0;
  closed = false;
  /** How many more bytes get through. */
  budget = Infinity;
  /** What is written arrives no sooner than this. */
  arrivesAt = 0;
  hasWritten = false;
  #listener;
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
    const { world, history, client } = this.wire;
    let bytes = Buffer.concat(chunks);
    this.hasWritten = true;
    if (this.side === 'client')
      for (const [, id] of bytes.latin1Slice().matchAll(/<(\d+)>/g)) history.sent.add(Number(id));
    if (this.closed) return true;
    const isCut = bytes.length > this.budget;
    bytes = bytes.subarray(0, Math.min(bytes.length, this.budget));
    this.budget -= bytes.length;
    while (bytes.length > 0) {
      const piece = new Uint8Array(
        bytes.subarray(0, world.chance(0.7) ? bytes.length : 1 + world.below(bytes.length)),
      );
      bytes = bytes.subarray(piece.length);
      this.#send(() => {
        if (this.other.hasWritten && this.hasWritten) history.contact(client, this.other.side, world.now);
        this.other.#listener.onData(new Region(piece), 0, piece.length);
      });
    }
    if (isCut) this.onSpent?.();
    return true;
  }

  pause() {
    this.#paused = true;
  }

  resume() {
    this.#paused = false;
    this.wire.world.after(0, () => this.#read());
  }

  end() {
    this.#send(() => this.other.destroy());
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
    if (this.side === 'client') history.breaks.push({ client, time: world.now });
    const tell = () =>
      this.#listener === undefined ? world.after(1, tell) : this.#listener.onClose(undefined);
    world.after(0, tell);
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

  #read() {
    while (this.#inbox.length > 0 && this.#listener !== undefined && !this.#paused && !this.closed)
      this.#inbox.shift()();
  }
}

/** The connections between the clients and whichever server is up, and all that can go wrong with them. */
export class Network {
  /** Takes the server's end. Unset while no server listens. */
  accept;
  #wires = [];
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
        const wire = { world, history, latencyMs, client };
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
