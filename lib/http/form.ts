/** What a method looks like over HTTP. The gateway and the OpenAPI document both follow this. */
import type { Signature, TypeNode } from '../contract/signature.js';

export interface HttpForm {
  /** Why it cannot be called over HTTP, if it cannot. */
  readonly refusal: string | undefined;
  /** The type of its items, if its result is a stream, or may be one. */
  readonly streamItem: number | undefined;
  /** Whether it may have no result, and answer 204. */
  readonly mayBeEmpty: boolean;
}

const WITHOUT_JSON: Readonly<Record<string, string>> = {
  ref: 'a reference to an object, which needs a client session',
  callback: 'a callback, which needs a client session',
  stream: 'a stream that is not its whole result, which needs a client session',
  flatbuffer: 'a t.flatbuffer, which has no JSON form',
};

/** The type inside any `optional` and `nullable`. */
export function presentType(types: readonly TypeNode[], index: number): number {
  for (let hops = 0; hops < types.length && ['optional', 'nullable'].includes(types[index].kind); hops++)
    index = types[index].of![0];
  return index;
}

/** Whether a query parameter of this type is its text as it stands, and not JSON. */
export function isTextInQuery(types: readonly TypeNode[], index: number): boolean {
  return ['string', 'bytes', 'date'].includes(types[presentType(types, index)].kind);
}

export function httpFormOf({ types, args, result }: Signature): HttpForm {
  const present = types[presentType(types, result)];
  const streamItem = present.kind === 'stream' ? present.of![0] : undefined;
  const used = new Set([...args, streamItem ?? result]);
  for (const index of used) for (const part of types[index].of ?? []) used.add(part);
  const obstacle = [...used]
    .map((index) => types[index].kind)
    .find((kind) => Object.hasOwn(WITHOUT_JSON, kind));
  const wrappers = new Set([result]);
  for (const index of wrappers) if (types[index].kind === 'nullable') wrappers.add(types[index].of![0]);
  return {
    refusal: obstacle && `it has ${WITHOUT_JSON[obstacle]}. Call it with a shardrpc client.`,
    streamItem,
    mayBeEmpty: [...wrappers].some((index) => ['void', 'optional', 'retired'].includes(types[index].kind)),
  };
}
