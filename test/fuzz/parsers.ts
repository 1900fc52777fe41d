/** The targets that need no client session. Each takes a `World`, and returns what tries one input. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { classicFormat } from '../../lib/classic/marshal/format.js';
import { keyReaderOf } from '../../lib/classic/marshal/key.js';
import { nativeFormat } from '../../lib/session/native/format.js';
import { forbidEval } from '../../lib/codec/flat/specialise.js';
import { decodePayload } from '../../lib/codec/format.js';
import { Region } from '../../lib/codec/region.js';
import { ValueError } from '../../lib/codec/value-error.js';
import { findMismatch } from '../../lib/contract/compatibility.js';
import { toRpcError } from '../../lib/contract/errors.js';
import { describe } from '../../lib/contract/signature.js';
import { method, outcomeOf, t } from '../../lib/index.js';
import { FrameDecoder, ProtocolError } from '../../lib/session/framing.js';
import { Declaration, Extras, Goodbye, Hello, Welcome } from '../../lib/session/native/bodies.js';
import { anyCall, anyMethod, valuesOf } from '../codec/arbitraries.js';
import { encode, LIMITS, written } from '../codec/payloads.js';
import { MARKERS, markWriter } from './marker.js';
import { jsonMutator, mutate, mutatePdu } from './mutate.js';
import { Refused, THROWN } from './service.js';

const START = 64;
const region = new Region(new Uint8Array(1 << 16));
const sample = (random, arbitrary, numRuns) => fc.sample(arbitrary, { seed: random.below(2 ** 31), numRuns });

/** Parses `bytes` in the middle of marked memory. Gives the value or the refusal. */
function attempt({ parse, Refusal = ValueError }, bytes, marker) {
  region.bytes.fill(marker, 0, START + bytes.length + 64).set(bytes, START);
  try {
    return { value: parse(START, START + bytes.length) };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { refusal: error.message };
  }
}

/** What a handler that echoes the input would send. */
function echo(specimen, bytes, marker) {
  const { value, refusal } = attempt(specimen, bytes, marker);
  if (refusal !== undefined || specimen.write === undefined) return refusal;
  region.bytes.fill(marker, START, START + bytes.length);
  markWriter(marker);
  const reply = specimen.write(value);
  assert(reply.length <= 256 * bytes.length + 65_536, 'bounds: it decoded to far more than its size');
  return Buffer.from(reply).latin1Slice();
}

function mutating(random, specimens, littleEndian) {
  return (tally) => {
    const specimen = random.pick(specimens);
    const bytes = mutate(random, specimen.bytes, littleEndian);
    tally.framed++;
    if (attempt(specimen, bytes, MARKERS[0]).refusal === undefined) tally.accepted++;
    if (random.chance(1 / 32)) {
      const [one, other] = MARKERS.map((marker) => echo(specimen, bytes, marker));
      assert(one === other, 'leak: the reply depends on bytes that are not of this call');
    }
  };
}

const parserOf = (codec) => (start, end) => decodePayload(codec, region, start, end, LIMITS.maxDepth);
const payload = (codec, value) => ({
  bytes: encode(codec, value),
  parse: parserOf(codec),
  write: (decoded) => encode(codec, decoded),
});

/** Of random calls, without those that the format cannot carry. */
function payloadsOf(random, format, adapt = (call) => call) {
  const found = [];
  while (found.length < 8) {
    const call = adapt(sample(random, anyCall, 1)[0]);
    try {
      const { args, result } = format.codecOf(call.method);
      found.push({ ...payload(args, call.args), call }, payload(result, call.result));
    } catch (error) {
      if (format === nativeFormat || !(error instanceof ValueError)) throw error;
    }
  }
  return found.filter(({ bytes }) => bytes.length > 0 && bytes.length < 30_000);
}

export const flatGenerated = (random) => mutating(random, payloadsOf(random, nativeFormat), true);

/** No code is generated in this process afterwards. */
export function flatInterpreted(random) {
  forbidEval();
  return flatGenerated(random);
}

function keyed(random) {
  return ({ method: { args: types, result: resultType }, args, result }) => {
    const key = random.pick([t.string, t.bytes, t.i32, t.u64, t.i64, t.u8]);
    const inStruct = random.chance(0.3);
    const type = inStruct ? t.struct({ before: t.string, key }) : key;
    const shardBy = inStruct ? [types.length, 'key'] : types.length;
    const [value] = sample(random, valuesOf(type), 1);
    return { method: method([...types, type], resultType, { shardBy }), args: [...args, value], result };
  };
}

export const classicPayloads = (random) =>
  mutating(random, payloadsOf(random, classicFormat, keyed(random)), false);

export function classicKeys(random) {
  const requests = payloadsOf(random, classicFormat, keyed(random)).filter(({ call }) => call);
  const specimens = requests.map(({ bytes, call }) => ({
    bytes,
    parse: parserOf(keyReaderOf(call.method)),
    write: String,
  }));
  return mutating(random, specimens, false);
}

export function bodies(random) {
  const session = { secret: random.randomBytes(16), instance: 'one', maxFrameBytes: 4096 };
  const names = { object: 'a', service: 'b.C', method: 'd', signature: '{}' };
  const specimens = [
    [
      Hello,
      {
        ...session,
        attempt: 1,
        firstXid: 1,
        retransmit: true,
        credentials: '"token"',
        idSeed: session.secret,
      },
    ],
    [Welcome, { ...session, leaseMs: 1000, creditBytes: 4096 }],
    [Goodbye, { code: 'UNAVAILABLE', detail: 'später' }],
    [Declaration, names],
    [
      Extras,
      { ...names, metadata: { a: 'b', c: '' }, thread: 5, given: [1, 2], names: ['x', 'y'], target: 3 },
    ],
  ].map(([body, value]) => ({
    bytes: body.encode(value).bytes,
    parse: (start, end) => body.decode(region, start, end),
    write: (decoded) => body.encode(decoded).bytes,
    Refusal: ProtocolError,
  }));
  return mutating(random, specimens, true);
}

export function errorReplies(random) {
  const specimens = THROWN.map((make) => {
    let status;
    const bytes = written((writer) => (status = nativeFormat.writeThrown(writer, make(), false)));
    const decode = (reader) => {
      const read = nativeFormat.readError(reader, status, [Refused]);
      const error = read instanceof Error ? read : toRpcError('The call', read);
      assert.match(outcomeOf(error), /^(unknown|executed|not-executed)$/);
      return error;
    };
    const write = (error) => written((writer) => nativeFormat.writeThrown(writer, error, false));
    return { bytes, parse: parserOf({ decode }), write };
  });
  return mutating(random, specimens, true);
}

export function signatures(random) {
  const methods = sample(random, anyMethod, 4).map((ours) => [
    ours,
    jsonMutator(random, describe(ours).json),
  ]);
  return (tally) => {
    const [ours, next] = random.pick(methods);
    const mismatch = findMismatch(ours, next());
    tally.framed++;
    if (mismatch === undefined) tally.accepted++;
    else assert(mismatch.length < 10_000, 'bounds: the refusal is too long to send');
  };
}

/** However a stream is split, the decoder must find the PDUs that a plain walk over it finds. */
export function framing(random) {
  const MAX_BYTES = 6000;
  const pdus = [16, 24, 24, 32, 40, 64, 64, 200, 4104].map((size) => {
    const pdu = Buffer.from(random.randomBytes(size));
    pdu.writeUInt32BE(size);
    return pdu;
  });
  return (tally) => {
    const dialect = random.pick(['native', 'classic']);
    const stream = Buffer.concat([mutatePdu(random, random.pick(pdus), dialect), random.pick(pdus)]);
    let next = 0;
    const onFrame = ({ bytes }, start, end) => {
      assert(end - start === stream.readUInt32BE(next), 'a PDU has the wrong size');
      assert(
        stream.compare(bytes, start, end, next, (next += end - start)) === 0,
        'a PDU has the wrong bytes',
      );
      return true;
    };
    const decoder = new FrameDecoder({ onFrame }, 16, MAX_BYTES, dialect === 'native');
    const offset = random.pick([0, 0, 0, 1, 4]);
    region.bytes.set(stream, offset);
    let refused = false;
    try {
      for (let at = 0, end; at < stream.length; at = end) {
        end = random.chance(0.6) ? stream.length : at + 1 + random.below(stream.length - at);
        decoder.push(region, offset + at, offset + end);
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      refused = true;
    }
    const size = next + 4 <= stream.length ? stream.readUInt32BE(next) : 16;
    assert(refused === (size < 16 || size > MAX_BYTES), 'a length was judged wrongly');
    assert(refused || next + size > stream.length, 'a whole PDU was held back');
    if (next > 0) tally.framed++;
    if (next === stream.length) tally.accepted++;
  };
}
