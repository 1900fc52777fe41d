import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { it } from 'node:test';
import { Lab } from '../fixtures/lab.js';
import { newClient, until } from '../support/harness.js';
import { PLACES, startLab } from '../support/lab.js';
import { startProxy } from './proxy.js';

const MIB = 1 << 20;
const FRAME_MIB = 12;

/** Lets only as many bytes through as it is allowed, and pushes back on the sender of the rest. */
class Valve {
  private allowed = 0;
  private held = Buffer.alloc(0);

  constructor(
    private readonly from,
    private readonly to,
  ) {
    from.on('data', (bytes) => {
      this.held = Buffer.concat([this.held, bytes]);
      this.allow(0);
    });
  }

  get spent() {
    return this.allowed === 0;
  }

  allow(bytes) {
    this.allowed += bytes;
    const passing = this.held.subarray(0, this.allowed);
    this.held = this.held.subarray(passing.length);
    this.allowed -= passing.length;
    this.to.write(passing);
    if (this.spent) this.from.pause();
    else this.from.resume();
  }
}

for (const place of PLACES) {
  it(`on ${place} answers small calls at each stage of another client's large request and reply`, async (test) => {
    const { lab, address } = await startLab(test, place);
    const valves = [];
    const proxy = await startProxy(test, address, (client, upstream) => {
      valves.push(new Valve(client, upstream), new Valve(upstream, client));
      for (const valve of valves) valve.allow(MIB);
    });
    const bulky = await newClient(test, proxy.address, { pingIntervalMs: 60_000 });
    const payload = randomBytes(FRAME_MIB * MIB);
    let settled = false;
    const echoed = bulky
      .get(Lab)
      .echo(payload)
      .finally(() => (settled = true));

    const numbers = Array.from({ length: 20 }, (_, at) => at);
    for (const valve of valves) {
      for (let passedMib = 1; passedMib < FRAME_MIB; passedMib++) {
        await until(() => valve.spent);
        assert.deepEqual(await Promise.all(numbers.map((number) => lab.inc(number - 1))), numbers);
        assert.equal(settled, false);
        valve.allow(MIB);
      }
      valve.allow(Infinity);
    }
    assert.equal(Buffer.compare(await echoed, payload), 0);
  });
}
