import type { Method } from '../../contract/service.js';
import { type AnyType, shapeOf } from '../../contract/shape.js';
import { describe } from '../../contract/signature.js';
import { argumentStep, type MethodCodec, type PayloadCodec } from '../format.js';
import { boxTable, codecOf, tupleTable } from './compile.js';
import { flatBufferCodec } from './slot.js';
import { rootCodec } from './specialise.js';

/** The payload whose root is this struct. It is compiled when first used. */
export function structPayload(struct: AnyType): PayloadCodec {
  let codec: PayloadCodec | undefined;
  return {
    encode: (writer, value) => (codec ??= flatBufferCodec(codecOf(struct))).encode(writer, value),
    decode: (reader) => (codec ??= flatBufferCodec(codecOf(struct))).decode(reader),
  };
}

const methodCodecs = new WeakMap<Method, MethodCodec>();

export function flatCodecOf(method: Method): MethodCodec {
  let codec = methodCodecs.get(method);
  if (codec === undefined) {
    // `describe` resolves every `t.lazy` and throws on an endless type, on which compiling would overflow the stack.
    describe(method);
    const args = rootCodec(tupleTable(method.args, (index) => argumentStep(method, index)));
    const result = rootCodec(boxTable(method.result, 'the result'));
    const voidResult = {
      ...result,
      encode: (writer) => result.encode(writer, undefined),
    } satisfies PayloadCodec;
    codec = { args, result: shapeOf(method.result).kind === 'void' ? voidResult : result, hasStatus: false };
    methodCodecs.set(method, codec);
  }
  return codec;
}
