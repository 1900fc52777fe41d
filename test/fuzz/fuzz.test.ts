import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Reader } from '../../lib/codec/reader.js';
import { Writer } from '../../lib/codec/writer.js';
import { Caller } from '../../lib/session/caller.js';
import { FrameDecoder } from '../../lib/session/framing.js';
import { SessionTable } from '../../lib/server/session-table.js';
import { plant } from '../sim/mutants.js';
import { quickOrFull } from '../support/scale.js';
import { fuzz, newTally, seedsFor, targetOf, TARGETS } from './fuzz.js';

function skipPadding(_real, alignment, offset = 0) {
  this.reserve(-(this.end + offset) & (alignment - 1));
}

function readPastTheEnd(real, start, end) {
  return real(start, end) + this.region.bytes[this.end];
}

/** The class, its method, what replaces that, the target, and what it must report. */
const FAULTS = {
  'padding is not written': [Writer, 'align', skipPadding, 'FlatBuffers, generated', /leak/],
  'padding is not written in a conversation': [Writer, 'align', skipPadding, 'native server', /leak/],
  'a reader looks past its payload': [Reader, 'text', readPastTheEnd, 'handshake bodies, extras', /leak/],
  'lengths are not checked': [
    FrameDecoder,
    'checked',
    (_real, size) => size & 0xfff,
    'framing',
    /wrong|Range/,
  ],
  'deadlines are never looked at': [Caller, 'expire', () => {}, 'native client', /settling/],
  'client sessions never end': [SessionTable, 'end', () => {}, 'native server', /bounds/],
};

for (const [name, fault] of Object.entries(FAULTS)) {
  it(`catches the planted fault: ${name}`, async (test) => {
    test.after(plant(fault));
    const first = TARGETS.findIndex((target) => target.name === fault[3]);
    let failure;
    for (let round = 0; round < 20 && failure === undefined; round++)
      failure = await fuzz(first + round * TARGETS.length);
    assert.match(failure ?? 'no seed caught it', fault[4]);
    assert.match(failure, /--from \d+/);
  });
}

const INPUTS = quickOrFull(20_000, 200_000);

it(`survives ${INPUTS} inputs, most of which get past the length check`, async () => {
  const tallies = new Map(TARGETS.map((target) => [target, newTally()]));
  for (const seed of seedsFor(0, INPUTS))
    assert.equal(await fuzz(seed, tallies.get(targetOf(seed))), undefined);
  for (const [{ name }, { inputs, framed }] of tallies) assert(framed > 0.8 * inputs, name);
});
