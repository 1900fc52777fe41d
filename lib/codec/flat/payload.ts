import type { Method } from '../../contract/service.js';
import { type AnyType, shapeOf } from '../../contract/shape.js';
import { describe } from '../../contract/signature.js';
import { argumentStep, type MethodCodec, type PayloadCodec } from '../format.js';
import { malformed } from '../value-error.js';
import { boxCodec, codecOf, tupleCodec } from './compile.js';
import type { SlotCodec } from './slot.js';

/** A FlatBuffer: the offset of its root table first, and zeros at the end up to a multiple of 8 bytes. */
function rootedAt({ write, read }: SlotCodec): PayloadCodec {
  return {
    encode(writer, value) {
      write(writer, writer.reserve(4), value);
      writer.align(8);
    },
    decode(reader) {
      if (reader.end - reader.start < 8) throw malformed('it is too short for a table');
      return read(reader, reader.start);
    },
  };
}

/** The payload whose root is this struct. It is compiled when first used. */
export function structPayload(struct: AnyType): PayloadCodec {
  let codec: PayloadCodec | undefined;
  return {
    encode: (writer, value) => (codec ??= rootedAt(codecOf(struct))).encode(writer, value),
    decode: (reader) => (codec ??= rootedAt(codecOf(struct))).decode(reader),
  };
}

const methodCodecs = new WeakMap<Method, MethodCodec>();

export function flatCodecOf(method: Method): MethodCodec {
  let codec = methodCodecs.get(method);
  if (codec === undefined) {
    // Describing resolves every lazy type, and refuses one that never ends, before any is compiled.
    describe(method);
    const args = rootedAt(tupleCodec(method.args, (index) => argumentStep(method, index)));
    const result = rootedAt(boxCodec(method.result, 'the result'));
    const discarding = { ...result, encode: (writer) => result.encode(writer, undefined) } satisfies PayloadCodec;
    codec = { args, result: shapeOf(method.result).kind === 'void' ? discarding : result };
    methodCodecs.set(method, codec);
  }
  return codec;
}
