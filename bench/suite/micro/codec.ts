/** The codec alone, beside others, on `{ i32, 22-byte string, f64 }`. Each encodes it to bytes and decodes those. */
import assert from 'node:assert/strict';
import { Builder, ByteBuffer } from 'flatbuffers';
import { Packr } from 'msgpackr';
import { flatCodecOf } from '../../../lib/codec/flat/payload.js';
import { decodePayload } from '../../../lib/codec/format.js';
import { PAYLOAD_START, Writer } from '../../../lib/codec/writer.js';
import { method, t } from '../../../lib/index.js';
import type { Part } from './part.js';

const VALUE: [number, string, number] = [123_456, 'twenty-two bytes, text', 0.5];
const LIMITS = { maxFrameBytes: 4096, maxDepth: 8 };

const codec = flatCodecOf(method([t.i32, t.string, t.f64], t.void)).args;
const builder = new Builder(256);
const packr = new Packr();

const ROUND_TRIPS: Record<string, () => unknown> = {
  shardrpc() {
    const writer = Writer.borrow(LIMITS);
    codec.encode(writer, VALUE);
    const value = decodePayload(codec, writer.region, PAYLOAD_START, writer.end, LIMITS.maxDepth);
    writer.giveBack();
    return value;
  },
  'flatbuffers Builder'() {
    builder.clear();
    const text = builder.createString(VALUE[1]);
    builder.startObject(3);
    builder.addFieldFloat64(2, VALUE[2], 0);
    builder.addFieldOffset(1, text, 0);
    builder.addFieldInt32(0, VALUE[0], 0);
    builder.finish(builder.endObject());
    const buffer = new ByteBuffer(builder.asUint8Array());
    const root = buffer.__indirect(0);
    const at = (field: number): number => root + buffer.__offset(root, 4 + 2 * field);
    return [buffer.readInt32(at(0)), buffer.__string(at(1)), buffer.readFloat64(at(2))];
  },
  JSON: (): unknown => JSON.parse(Buffer.from(JSON.stringify(VALUE)).toString()),
  msgpackr: (): unknown => packr.unpack(packr.pack(VALUE)),
};

export function codecParts(): Part[] {
  return Object.entries(ROUND_TRIPS).map(([name, roundTrip]) => ({
    name: `codec round trip: ${name}`,
    run(times) {
      for (let n = 1; n < times; n++) roundTrip();
      assert.deepEqual(roundTrip(), VALUE);
    },
  }));
}
