/** SHA-256, as FIPS 180-4 gives it. A browser's own is asynchronous, and is missing from a page without HTTPS. */

const PRIMES: number[] = [];
for (let candidate = 2; PRIMES.length < 64; candidate++)
  if (PRIMES.every((prime) => candidate % prime !== 0)) PRIMES.push(candidate);

const fractionBits = (root: number): number => ((root % 1) * 2 ** 32) | 0;
const INITIAL_STATE = PRIMES.slice(0, 8).map((prime) => fractionBits(Math.sqrt(prime)));
const ROUND_CONSTANTS = PRIMES.map((prime) => fractionBits(Math.cbrt(prime)));
const BLOCK_BYTES = 64;

const rotate = (word: number, bits: number): number => (word >>> bits) | (word << (32 - bits));

/** Returns the digest as eight 32-bit words. It is meant for a few bytes, once per client session. */
export function sha256(message: Uint8Array): number[] {
  const padded = new Uint8Array(Math.ceil((message.length + 9) / BLOCK_BYTES) * BLOCK_BYTES);
  const view = new DataView(padded.buffer);
  padded.set(message);
  padded[message.length] = 0x80;
  view.setUint32(padded.length - 4, message.length * 8);
  let state = INITIAL_STATE;
  for (let at = 0; at < padded.length; at += BLOCK_BYTES) state = compress(state, scheduleOf(view, at));
  return state;
}

function scheduleOf(view: DataView, start: number): number[] {
  const words: number[] = [];
  for (let at = 0; at < 16; at++) words.push(view.getInt32(start + at * 4));
  for (let at = 16; at < 64; at++) {
    const early = words[at - 15];
    const late = words[at - 2];
    const sigma0 = rotate(early, 7) ^ rotate(early, 18) ^ (early >>> 3);
    const sigma1 = rotate(late, 17) ^ rotate(late, 19) ^ (late >>> 10);
    words.push((words[at - 16] + sigma0 + words[at - 7] + sigma1) | 0);
  }
  return words;
}

function compress(state: number[], schedule: number[]): number[] {
  let working = state;
  for (let round = 0; round < 64; round++) {
    const [a, b, c, d, e, f, g, h] = working;
    const sum1 = rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25);
    const sum0 = rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22);
    const first = h + sum1 + ((e & f) ^ (~e & g)) + ROUND_CONSTANTS[round] + schedule[round];
    const second = sum0 + ((a & b) ^ (a & c) ^ (b & c));
    working = [(first + second) | 0, a, b, c, (d + first) | 0, e, f, g];
  }
  return working.map((word, at) => (word + state[at]) | 0);
}
