/** `shardrpc/classic`: the marshalling of the yfs library, and its statuses. */
import { marshallerOf } from './classic/marshal/compile.js';
import { wholePayload } from './classic/marshal/format.js';
import { checkBytes } from './codec/checks.js';
import { decodePayload } from './codec/format.js';
import { Region } from './codec/region.js';
import { within } from './codec/value-error.js';
import { PAYLOAD_START, Writer } from './codec/writer.js';
import { assertType, type Type } from './contract/shape.js';
import { t } from './contract/types.js';
import { SHARED_BOUNDS } from './session/settings.js';

const LIMITS = { maxFrameBytes: SHARED_BOUNDS.maxFrameBytes.max, maxDepth: SHARED_BOUNDS.maxDepth.default };

function explained(verb: string, thrown: unknown): TypeError {
  const error = within(thrown, 'the value');
  return new TypeError(
    `Cannot ${verb} ${error.explain()}`,
    error.cause === undefined ? {} : { cause: error.cause },
  );
}

/** The bytes that `marshall << value` gives in C++. For several values, use `t.tuple`. */
export function marshal<Input>(type: Type<unknown, Input>, value: NoInfer<Input>): Uint8Array {
  assertType(type, 'The first argument of marshal()');
  const writer = Writer.borrow(LIMITS);
  try {
    marshallerOf(type).write(writer, value);
    return writer.region.bytes.slice(PAYLOAD_START, writer.end);
  } catch (error) {
    throw explained('marshal', error);
  } finally {
    writer.giveBack();
  }
}

/** The reverse of `marshal`. Bytes that are missing or left over are an error. */
export function unmarshal<Value>(type: Type<Value, never, unknown>, bytes: Uint8Array): Value {
  assertType(type, 'The first argument of unmarshal()');
  try {
    // A copy, which the value may keep parts of.
    const region = new Region(new Uint8Array(checkBytes(bytes)), true);
    return decodePayload(wholePayload(marshallerOf(type)), region, 0, bytes.length, LIMITS.maxDepth) as Value;
  } catch (error) {
    throw explained('unmarshal', error);
  }
}

/**
 * The result of a method that has a status beside its value. In the classic dialect the status, from 0 to
 * 2^31 - 1, is in the reply's header. In the native one this is a plain struct.
 */
export function withStatus<Value, Input>(
  result: Type<Value, Input>,
): Type<{ status: number; value: Value }, { status: number; value: Input }> {
  assertType(result, 'The argument of withStatus()');
  const shape = { ...t.struct({ status: t.u32, value: result }), status: true };
  return Object.freeze(shape);
}
