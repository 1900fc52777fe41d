/** A call's reply, as it is recorded and given again. It is in the native format, whatever the caller's dialect. */
import { flatCodecOf } from '../../codec/flat/payload.js';
import type { PayloadFormat } from '../../codec/format.js';
import { isOfClasses } from '../../codec/thrown.js';
import { failureFrom } from '../../codec/value-error.js';
import type { CodecLimits } from '../../codec/writer.js';
import { messageOf } from '../../contract/errors.js';
import type { Method, Service } from '../../contract/service.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { nativeFormat } from '../../session/native/format.js';
import { decodeOctets, encodeOctets } from '../octets.js';
import { Ending, type Reply } from '../records.js';
import { withoutArgument } from '../schema.js';
import { decodeUntyped, encodeUntyped } from '../untyped.js';

/** Throws `ValueError` if the caller could not be given the result. */
export function replyWithResult(
  method: Method,
  result: unknown,
  format: PayloadFormat,
  limits: CodecLimits,
): Reply {
  if (format !== nativeFormat) encodeOctets(format.codecOf(method).result, result, limits);
  return { ending: Ending.RETURNED, payload: encodeOctets(flatCodecOf(method).result, result, limits) };
}

export function replyWithError(
  { errors }: Service,
  thrown: unknown,
  withStacks: boolean,
  maxBytes: number,
): Reply {
  const ending = isOfClasses(thrown, errors) ? Ending.DECLARED_ERROR : Ending.OTHER_ERROR;
  for (const shallow of [false, true]) {
    try {
      const payload = encodeUntyped(thrown, withStacks, shallow);
      if (payload.length <= maxBytes) return { ending, payload };
    } catch {
      // It holds too many values: try again with less of it.
    }
  }
  return { ending, payload: encodeUntyped(new Error(messageOf(thrown).slice(0, 1000))) };
}

/** For the `ValueError` of a result or a state that does not fit its type. */
export function replyWithFault(thrown: unknown): [Reply, FailureError] {
  const failure = failureFrom(thrown, 'BAD_REPLY', 'executed');
  const detail = `${withoutArgument(failure.detail)}. Nothing was changed.`;
  const ending = failure.code === 'TOO_LARGE' ? Ending.TOO_LARGE : Ending.BAD_REPLY;
  return [{ ending, payload: encodeUntyped(detail) }, new FailureError({ ...failure, detail })];
}

/** Returns or throws what the handler did. */
export function replay({ errors }: Service, method: Method, { ending, payload }: Reply): unknown {
  if (ending === Ending.RETURNED) return decodeOctets(flatCodecOf(method).result, payload);
  // Classes are matched by name, and another library's error must not pass for a declared one that has its name.
  const thrown = decodeUntyped(payload, ending === Ending.DECLARED_ERROR ? errors : []);
  if (ending === Ending.DECLARED_ERROR || ending === Ending.OTHER_ERROR) throw thrown;
  const code = ending === Ending.TOO_LARGE ? 'TOO_LARGE' : 'BAD_REPLY';
  throw new FailureError({ code, outcome: 'executed', detail: thrown as string });
}
