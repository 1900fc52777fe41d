import { hashBytes, hashKey, hashWords } from '../../contract/key.js';
import type { Method } from '../../contract/service.js';
import { type AnyType, type Shape, shapeOf } from '../../contract/shape.js';
import type { PayloadCodec } from '../../codec/format.js';
import type { Reader } from '../../codec/reader.js';
import { EMPTY_STRUCT_UNITS, marshallerOf } from './compile.js';
import { type Marshaller, take, takeString } from './scalars.js';

export type KeyReader = Pick<PayloadCodec, 'decode'>;

function wireShapeOf(type: AnyType): Shape {
  const shape = shapeOf(type);
  return shape.kind === 'custom' ? wireShapeOf(shape.item) : shape;
}

function hasherOf(shape: Shape): (reader: Reader) => number {
  if (shape.kind === 'string' || shape.kind === 'bytes') {
    return (reader) => hashBytes(reader.region.bytes, takeString(reader), reader.position);
  }
  if (shape.kind === 'i64' || shape.kind === 'u64') {
    return (reader) => {
      const at = take(reader, 8);
      return hashWords(reader.view.getInt32(at + 4), reader.view.getInt32(at));
    };
  }
  const { read } = marshallerOf(shape);
  return (reader) => hashKey(read(reader));
}

/** "Decodes" a request to the hash of its shard key. It reads only as far as the key, and runs no code of the user's. */
export function keyReaderOf({ shardBy, args }: Method): KeyReader | undefined {
  if (shardBy === undefined) return undefined;
  const before: Marshaller[] = [];
  let shape: Shape = { kind: 'tuple', items: args };
  for (const step of shardBy) {
    const { items } = shape as { items: readonly AnyType[] };
    const index = 'names' in shape ? shape.names.indexOf(String(step)) : (step as number);
    before.push(...items.slice(0, index).map((type) => marshallerOf(type)));
    shape = wireShapeOf(items[index]);
  }
  const hash = hasherOf(shape);
  return {
    decode(reader) {
      reader.allow(EMPTY_STRUCT_UNITS);
      for (const part of before) part.skip(reader);
      return hash(reader);
    },
  };
}
