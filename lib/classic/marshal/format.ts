import type { Failure, Outcome, RpcErrorCode } from '../../contract/errors.js';
import type { Method } from '../../contract/service.js';
import { shapeOf } from '../../contract/shape.js';
import { describe } from '../../contract/signature.js';
import { checkInteger } from '../../codec/checks.js';
import { argumentStep, type MethodCodec, type PayloadCodec, type PayloadFormat } from '../../codec/format.js';
import { checkObject } from '../../codec/objects.js';
import { malformed, within } from '../../codec/value-error.js';
import { EMPTY_STRUCT_UNITS, marshallerOf, sequenceOf } from './compile.js';
import type { Marshaller } from './scalars.js';

export const enum Status {
  BAD_ARGUMENTS = -2,
  BAD_REPLY = -3,
  FORGOTTEN = -4,
  OLD_SERVER = -5,
  UNKNOWN_PROC = -8,
  HANDLER_FAILED = -9,
  // These two say that the call did not run, so they lie far from any number that a C++ handler might return.
  OVERLOADED = -7001,
  REFUSED = -7002,
}

/**
 * The payload of `REFUSED` from a server that is shutting down. It is no status of its own, because a client that does
 * not know a status takes the call to have run, while every client ignores the payload of a negative one.
 */
export const CLOSING_PAYLOAD = Uint8Array.of(0, 0, 0, 1);

const MEANINGS: Readonly<Record<number, [RpcErrorCode, Outcome, string] | undefined>> = {
  // -1, -6 and -7 are a client's own, so on the wire they tell of some other call than this one.
  [-1]: ['TIMEOUT', 'unknown', 'the server reported a time-out'],
  [-6]: ['UNAVAILABLE', 'unknown', 'the server reported a failure to bind'],
  [-7]: ['CANCELLED', 'unknown', 'the server reported a cancellation'],
  [Status.BAD_ARGUMENTS]: ['BAD_ARGUMENTS', 'not-executed', 'the server could not unmarshal the arguments'],
  [Status.BAD_REPLY]: ['BAD_REPLY', 'executed', 'the server could not marshal the result'],
  [Status.FORGOTTEN]: [
    'FORGOTTEN',
    'unknown',
    'this request is a duplicate, and its reply is no longer kept',
  ],
  [Status.OLD_SERVER]: [
    'SERVER_RESTARTED',
    'unknown',
    'the server has restarted, or has forgotten this client',
  ],
  [Status.UNKNOWN_PROC]: ['UNKNOWN_METHOD', 'not-executed', 'the server has no such proc'],
  [Status.HANDLER_FAILED]: ['HANDLER_FAILED', 'executed', 'the handler threw, or its shard died'],
  [Status.OVERLOADED]: ['OVERLOADED', 'not-executed', 'the server has reached one of its limits'],
  [Status.REFUSED]: ['UNAVAILABLE', 'not-executed', 'the server did not start the call'],
};

export function failureOf(status: number): Failure {
  const [code, outcome, detail] = MEANINGS[status] ?? ['HANDLER_FAILED', 'executed', 'the handler failed'];
  return { code, outcome, detail: `${detail} (status ${status})`, cause: { status } };
}

export function statusOf({ code, outcome }: Failure): Status {
  if (outcome !== 'not-executed') {
    if (outcome === 'unknown' || code === 'OVERLOADED') return Status.FORGOTTEN;
    return code === 'BAD_REPLY' || code === 'TOO_LARGE' ? Status.BAD_REPLY : Status.HANDLER_FAILED;
  }
  if (code === 'BAD_ARGUMENTS' || code === 'TOO_LARGE') return Status.BAD_ARGUMENTS;
  if (code === 'UNKNOWN_METHOD' || code === 'OBJECT_GONE') return Status.UNKNOWN_PROC;
  return code === 'OVERLOADED' ? Status.OVERLOADED : Status.REFUSED;
}

/** A payload must be consumed exactly. */
export function wholePayload({ write, read }: Pick<Marshaller, 'write' | 'read'>): PayloadCodec {
  return {
    encode: write,
    decode(reader) {
      reader.allow(EMPTY_STRUCT_UNITS);
      const value = read(reader);
      if (reader.position !== reader.end)
        throw malformed(`${reader.end - reader.position} bytes are left over`);
      return value;
    },
  };
}

function resultCodec({ result }: Method): Omit<MethodCodec, 'args'> {
  const shape = shapeOf(result);
  const hasStatus = shape.kind === 'struct' && shape.status === true;
  const type = hasStatus ? shape.items[1] : result;
  const inner =
    shapeOf(type).kind === 'void' ? { write: () => {}, read: () => undefined } : marshallerOf(type);
  const write: Marshaller['write'] = (writer, value) => {
    try {
      if (hasStatus) checkInteger(checkObject(value).status, 0, 0x7fffffff);
      inner.write(writer, hasStatus ? checkObject(value).value : value);
    } catch (error) {
      throw within(error, 'the result');
    }
  };
  const read: Marshaller['read'] = (reader) => {
    try {
      return inner.read(reader);
    } catch (error) {
      throw within(error, 'the result');
    }
  };
  return { result: wholePayload({ write, read }), hasStatus };
}

const methodCodecs = new WeakMap<Method, MethodCodec>();

/** The classic dialect's payloads. A negative status has none, but for `CLOSING_PAYLOAD`. */
export const classicFormat: PayloadFormat = {
  id: 1,
  needsProc: true,

  codecOf(method) {
    let codec = methodCodecs.get(method);
    if (codec !== undefined) return codec;
    describe(method);
    const args = wholePayload(sequenceOf(method.args, (index) => argumentStep(method, index)));
    try {
      codec = { args, ...resultCodec(method) };
    } catch (error) {
      throw within(error, 'the result');
    }
    methodCodecs.set(method, codec);
    return codec;
  },

  writeFailure(writer, failure) {
    writer.restart();
    if (failure.closing) writer.appendBytes(CLOSING_PAYLOAD);
    return statusOf(failure);
  },

  writeThrown: () => Status.HANDLER_FAILED,
  readError: (_reader, status) => failureOf(status),
};
