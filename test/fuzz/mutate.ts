/** Small changes to valid bytes and JSON. `random` is a `World`. */

const BYTES = [0, 1, 2, 3, 4, 7, 8, 16, 0x7f, 0x80, 0xc0, 0xed, 0xff];
const WORDS = [
  0,
  1,
  -1,
  2,
  4,
  -4,
  8,
  16,
  255,
  4096,
  0x7fff,
  0xffff,
  2 ** 16,
  2 ** 30,
  2 ** 31 - 1,
  2 ** 31,
  -8,
];
const scratch = Buffer.alloc(1 << 16);
const view = new DataView(scratch.buffer, scratch.byteOffset);

/** Each changes `scratch` at `at`, and returns the new length if that changes. */
const EDITS = [
  (random, at) => void (scratch[at] ^= 1 << random.below(8)),
  (random, at) => void (scratch[at] = random.pick(BYTES)),
  (random, at) => void (scratch[at] = random.below(256)),
  (random, at) => void (scratch[at] += random.below(9) - 4),
  (random, at, _length, little) => view.setInt16(at & ~1, random.below(40), little),
  (random, at, _length, little) => view.setInt32(at & ~3, random.pick(WORDS), little),
  (random, at, _length, little) =>
    view.setInt32(at & ~3, view.getInt32(at & ~3, little) + 4 * (random.below(9) - 4), little),
  // An offset to anywhere, also backwards, which makes cycles and overlaps.
  (random, at, length, little) => view.setInt32(at & ~3, (random.below(length) & ~3) - (at & ~3), little),
  // The following offsets lead where this one does, so that they share a value.
  (random, at, _length, little) => {
    const [slot, offset] = [at & ~3, view.getInt32(at & ~3, little)];
    for (let step = 4 + 4 * random.below(4); step > 0; step -= 4)
      view.setInt32(slot + step, offset - step, little);
  },
  (random, at, length) => {
    const from = random.below(length) & ~3;
    scratch.copyWithin(at & ~3, from, Math.min(length, from + 4 + random.below(24)));
  },
  (random, at, length) => {
    if (random.chance(0.4)) return at;
    const size = random.pick([1, 4, 8, 16]);
    if (random.chance(0.5)) return (scratch.copyWithin(at + size, at, length), length + size);
    scratch.copyWithin(at, at + size, length);
    return Math.max(at, length - size);
  },
];

/** The result is valid until the next mutation. */
export function mutate(random, bytes, littleEndian, span = Infinity) {
  let { length } = bytes;
  scratch.set(bytes);
  // What an edit reads past the end must not depend on earlier inputs.
  scratch.fill(0, length, length + 128);
  for (let edits = random.chance(0.6) ? 1 : 2 + random.below(3); edits > 0; edits--) {
    const at = random.below(Math.min(length, span));
    length = random.pick(EDITS)(random, at, length, littleEndian) ?? length;
  }
  return new Uint8Array(scratch.buffer, scratch.byteOffset, length);
}

/** Nine times in ten, its length is repaired. */
export function mutatePdu(random, pdu, dialect) {
  const native = dialect === 'native';
  const bytes = mutate(random, pdu, native, random.chance(0.35) ? 32 : Infinity);
  if (random.chance(0.1)) return Buffer.from(bytes);
  const repaired = Buffer.alloc(native ? Math.max(16, (bytes.length + 7) & ~7) : Math.max(24, bytes.length));
  repaired.set(bytes);
  repaired.writeUInt32BE(repaired.length);
  return repaired;
}

export const hasTrueLength = (pdu) => pdu.length >= 16 && pdu.readUInt32BE(0) === pdu.length;

const JSON_VALUES = [
  ...[
    'null',
    '0',
    '1',
    '2',
    '-1',
    '1e99',
    '0.5',
    'true',
    '""',
    '[]',
    '{}',
    '[0]',
    '[[0]]',
    '[null]',
    '[0,0,0,0]',
  ],
  ...['"length"', '"__proto__"', '"struct"', '"union"', '"optional"', '"retired"', '"ref"', '"enum"'],
  ...['{"length":1e15}', '{"toString":0}', '{"kind":"tuple","of":[0,1]}'],
];

/** Returns what gives `json` with one value replaced. It stays JSON, unless a name holds brackets or quotes. */
export function jsonMutator(random, json) {
  const values = [/"[^"]*"(?!:)|-?\d+/g, /\[[^[\]]*\]/g, /\{[^{}]*\}/g].flatMap((form) => [
    ...json.matchAll(form),
  ]);
  return () => {
    const { index, 0: old } = random.pick(values);
    const value = random.chance(0.6) ? random.pick(JSON_VALUES) : random.pick(values)[0];
    return json.slice(0, index) + value + json.slice(index + old.length);
  };
}
