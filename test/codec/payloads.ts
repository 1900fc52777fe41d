/** Encodes and decodes payloads with no connection. */
import assert from 'node:assert/strict';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { decodePayload } from '../../lib/codec/format.js';
import { platform, usePlatform } from '../../lib/codec/platform.js';
import { Region } from '../../lib/codec/region.js';
import { ValueError } from '../../lib/codec/value-error.js';
import { PAYLOAD_START, Writer } from '../../lib/codec/writer.js';
import { method } from '../../lib/contract/service.js';
import { t } from '../../lib/contract/types.js';

export const LIMITS = { maxFrameBytes: 16 * 1024 * 1024, maxDepth: 128 };

/** Runs `action` with the codec on another platform. */
export function on(replacement, action) {
  const before = platform;
  usePlatform(replacement);
  try {
    return action();
  } finally {
    usePlatform(before);
  }
}

/** A copy of what `write` puts into a borrowed writer. */
export function written(write, limits = {}) {
  const writer = Writer.borrow({ ...LIMITS, ...limits });
  try {
    write(writer);
    return writer.region.bytes.slice(PAYLOAD_START, writer.end);
  } finally {
    writer.giveBack();
  }
}

export const encode = (codec, value, limits = {}) => written((writer) => codec.encode(writer, value), limits);

export const decode = (codec, bytes, maxDepth = LIMITS.maxDepth) =>
  decodePayload(codec, new Region(bytes), 0, bytes.length, maxDepth);

/** The codec of an argument list. */
export const argumentsOf = (...types) => flatCodecOf(method(types, t.void)).args;

/** The two payloads of a call from `anyCall`, each as `[codec, value]`. */
export function payloadsOf(call) {
  const { args, result } = flatCodecOf(call.method);
  return [
    [args, call.args],
    [result, call.result],
  ];
}

/** The value as it arrives. */
export function roundTrip(type, value) {
  const codec = argumentsOf(type);
  return decode(codec, encode(codec, [value]))[0];
}

/** The `ValueError` that `action` must throw. */
export function refusalOf(action) {
  try {
    action();
  } catch (error) {
    assert(error instanceof ValueError, error);
    return error;
  }
  assert.fail('it was not refused');
}
