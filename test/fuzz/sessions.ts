/** Holds real conversations, records their PDUs, and mutates some on their way to one side. */
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { statsOf } from '../../lib/observe/stats.js';
import { World } from '../sim/world.js';
import { markAllocations, MARKERS } from './marker.js';
import { hasTrueLength, mutatePdu } from './mutate.js';
import { LEASE_MS, Rig, TIMEOUT_MS } from './rig.js';
import { CONTRACTS, SCRIPTS } from './service.js';

// A conversation takes a few hundred.
const MAX_EVENTS = 50_000;
// A classic client session lasts until it is evicted, and only its replies expire.
const CLASSIC_SESSIONS = 8;
const MUTANTS_PER_CONVERSATION = 6;

class BoundedWorld extends World {
  events = 0;

  after(delayMs, task) {
    return super.after(delayMs, () => {
      assert(++this.events < MAX_EVENTS, 'bounds: the work does not end');
      task();
    });
  }
}

function* pdusIn(bytes) {
  for (let at = 0; at < bytes.length;) yield bytes.subarray(at, (at += bytes.readUInt32BE(at)));
}

class Campaign {
  /** Of all that either side wrote in the mutated conversations. */
  transcript = createHash('sha1');
  /** Valid PDUs of both directions, to be sent where they do not belong. */
  #recorded = [];
  #mutantsLeft = 0;

  constructor(seed, dialect, side, marker, tally) {
    this.world = new BoundedWorld(seed);
    const options =
      dialect === 'classic'
        ? { limits: { maxSessions: CLASSIC_SESSIONS } }
        : { authenticate: this.world.pick([undefined, () => 'anyone']) };
    this.rig = new Rig(this.world, marker, options);
    Object.assign(this, { dialect, side, tally });
  }

  #filterTo = (side) => (bytes) => {
    assert(!bytes.includes(Buffer.alloc(5, this.rig.marker)), `leak: marked bytes were sent to the ${side}`);
    this.transcript.update(bytes);
    const pdus = [...pdusIn(bytes)];
    this.#recorded.push(...pdus);
    return side === this.side ? Buffer.concat(pdus.flatMap((pdu) => this.#tamper(pdu))) : bytes;
  };

  #tamper(pdu) {
    const { world, tally } = this;
    const isHandshake = this.dialect === 'native' ? pdu[4] <= 2 : pdu.readInt32BE(4) === 1;
    if (this.#mutantsLeft === 0 || !world.chance(isHandshake ? 0.1 : 0.3)) return [pdu];
    this.#mutantsLeft--;
    const isStray = world.chance(0.25);
    const mutant = mutatePdu(world, isStray ? world.pick(this.#recorded) : pdu, this.dialect);
    // Any kind of PDU, with the fields of another.
    if (isStray && this.dialect === 'native' && world.chance(0.3)) mutant[4] = 1 + world.below(11);
    tally.inputs++;
    if (hasTrueLength(mutant)) tally.framed++;
    if (isStray) return [mutant, pdu];
    return world.chance(0.2) ? [pdu, mutant] : [mutant];
  }

  async #converse(mutants) {
    const { world, dialect } = this;
    world.events = 0;
    this.#mutantsLeft = mutants;
    const options = { retransmit: world.chance(0.9), pingIntervalMs: world.pick([20, 5000]) };
    const credentials = dialect === 'native' ? world.pick([undefined, { token: 'abc' }]) : undefined;
    const client = this.rig.connect(dialect, { ...options, credentials }, this.#filterTo);
    if (world.chance(0.2)) world.after(world.pick([0.05, 1.02, 6]), () => this.rig.cutNewestConnection());
    const open = { calls: 0, scripts: 0 };
    const track = (what, promise) => (open[what]++, promise.finally(() => open[what]--));
    const call = (promise) => track('calls', promise);
    for (let count = 2 + world.below(6); count > 0; count--) {
      const stub = client.get(CONTRACTS[world.pick(['mounted', 'bound'])]);
      const script = world.pick(SCRIPTS[dialect]);
      world.after(world.pick([0, 0, 1, 5]), () =>
        track('scripts', script({ stub, client, world, call })).catch(() => {}),
      );
    }
    // No script has more than two calls in a row.
    await world.run(2 * TIMEOUT_MS + 20);
    assert(open.calls === 0, 'settling: a call outlived its deadline');
    let closed = false;
    // A page's last bytes are written, and so checked, inside this promise.
    const rethrow = (error) => world.after(0, () => assert.ifError(error));
    client.close().then(() => (closed = true), rethrow);
    await world.run(2000, () => closed && open.scripts === 0);
    assert(closed && open.scripts === 0, 'settling: a stream or close() outlived the client');
    this.#assertEmpty('the client', client.stats());
  }

  async #askAsBystander(client) {
    const secret = new Uint8Array(200).fill(this.rig.marker);
    const stub = client.get(CONTRACTS[this.world.pick(['mounted', 'bound'])]);
    let reply;
    const keep = (outcome) => (reply = outcome);
    stub.echo('key', secret).then(keep, keep);
    await this.world.run(TIMEOUT_MS + 10, () => reply !== undefined);
    assert.deepEqual(reply, secret, `progress: a well-behaved client got ${reply?.message}`);
  }

  #assertEmpty(side, { callsInFlight, connections, sessions, references, replyWindow }) {
    if (this.dialect === 'classic' && sessions <= CLASSIC_SESSIONS) sessions = 0;
    for (const [what, count] of Object.entries({
      callsInFlight,
      connections,
      sessions,
      ...references,
      ...replyWindow,
    }))
      assert(!count, `bounds: ${side} is left with ${what}: ${count}`);
  }

  async run(inputs) {
    const { world, rig, tally } = this;
    const restore = markAllocations(rig.marker);
    try {
      const bystander = rig.connect('native');
      for (const goal = tally.inputs + inputs; tally.inputs < goal;) {
        await this.#converse(Math.min(goal - tally.inputs, 1 + world.below(MUTANTS_PER_CONVERSATION)));
        await this.#askAsBystander(bystander);
      }
      void bystander.close();
      await world.run(3 * LEASE_MS);
      this.#assertEmpty('the server', statsOf(rig.manager, []));
      return this.transcript.digest('hex');
    } finally {
      restore();
      rig.channel.close();
    }
  }
}

export const sessions = (dialect, side) => async (seed, inputs, tally) => {
  const transcript = await new Campaign(seed, dialect, side, MARKERS[0], tally).run(inputs);
  if (!new World(seed).chance(0.25)) return;
  // A single byte of padding shows only in that the same conversation differs under another marker.
  const again = await new Campaign(seed, dialect, side, MARKERS[1], { inputs: 0, framed: 0 }).run(inputs);
  assert(transcript === again, 'leak: what was sent depends on what the buffers held before');
};
