/** Random calls as the JSON codec sees them, and changes to their text. */
import fc from 'fast-check';
import { SAME_KEY } from '../../lib/codec/checks.js';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { writeJson } from '../../lib/codec/json/write.js';
import { methodFrom } from '../../lib/contract/rebuild.js';
import { describe } from '../../lib/contract/signature.js';
import { anyCall } from './arbitraries.js';
import { decode, encode } from './payloads.js';

/** A signature, the codec of its arguments without any custom type's code, and their values on the wire. */
export const anyJsonCall = anyCall
  .filter(({ method }) => describe(method).signature.types.every(({ kind }) => kind !== 'flatbuffer'))
  .map(({ method, args }) => {
    const { json } = describe(method);
    const codec = flatCodecOf(methodFrom(json, false, () => undefined)).args;
    const signature = { ...JSON.parse(json), names: args.map((_, at) => `a${at}`) };
    const payload = encode(flatCodecOf(method).args, args);
    try {
      return { signature, codec, args: decode(codec, payload) };
    } catch (error) {
      // Two instances of a custom type in a set may be one value on the wire.
      if (error.message !== SAME_KEY) throw error;
    }
  })
  .filter(Boolean);

/** With a `t.oneOf`, which is the same on the wire, for each union that is not its own variant. */
export function withOneOfs(call, flags = {}) {
  const types = call.signature.types.map((node, at) =>
    node.kind === 'union' && !node.of.includes(at) ? { ...node, bare: true, ...flags } : node,
  );
  return { ...call, signature: { ...call.signature, types } };
}

export const anyJsonCallWithOneOfs = fc.oneof(
  anyJsonCall,
  anyJsonCall.map(withOneOfs),
  anyJsonCall.map((call) => withOneOfs(call, { byValue: true })),
);

export function bodyOf({ types, args, names }, values) {
  const members = args.flatMap((type, at) =>
    values[at] === undefined ? [] : `"${names[at]}":${writeJson(types, type, values[at])}`,
  );
  return `{${members.join()}}`;
}

const PIECES = [
  ...'[]{},:"\\-+.eE019 \n\t\0é\ud800=_',
  ...['null', 'true', '""', '[]', '{}', '-0', '1.0', '1e2', '1e999', '1e-999', '0.1', '16777217', '256'],
  ...['9007199254740993', '"9223372036854775808"', '"007"', '"NaN"', '"AQ=="', '"_-8"', '"AQ\\r\\n=="'],
  ...['"2024-02-29"', '"2023-02-29"', '"\\ud800"', '\\u0061', '{"__proto__":0}', '{"type":"a","value":0}'],
  ...['"a":0,', '"type"', '"value"', '{"value":null,"type":"b"}', '[[0,0]]'],
];

/** Replaces a token, adds a piece, or drops or repeats a stretch. `random` is a `World`. */
export function mutateJson(random, text) {
  const tokens = text.match(/"(?:[^"\\]|\\.)*"|[\w.+-]+|[^]/g);
  const at = random.below(tokens.length);
  const end = at + 1 + random.below(6);
  if (random.chance(0.55)) return tokens.with(at, random.pick(PIECES)).join('');
  if (random.chance(0.3)) return tokens.toSpliced(at, end - at).join('');
  if (random.chance(0.4)) return tokens.toSpliced(at, 0, ...tokens.slice(at, end)).join('');
  const cut = random.below(text.length);
  return text.slice(0, cut) + random.pick(PIECES) + text.slice(cut);
}
