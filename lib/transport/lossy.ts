/** `RPC_LOSSY`: cuts connections at random, to test that calls survive it and still run at most once. */
import { warnOfType } from '../contract/option-types.js';
import { quote } from '../contract/errors.js';
import type { Connection } from './connection.js';
import { ConnectionWrapper } from './wrapper.js';

/** The chance in percent that a write cuts its connection, alone or with a seed that repeats the choices. */
export type LossyOption = number | { readonly percent: number; readonly seed?: number };

type Variables = Readonly<Record<string, string | undefined>>;

let warned = false;

/** Decides, from a seed, which writes of one client or server cut their connection. */
export class Lossy {
  private state: number;

  constructor(
    private readonly percent: number,
    seed: number,
  ) {
    this.state = seed | 0;
  }

  /** Whether to inject a fault now. It is true as often as the percentage says. */
  strikes(): boolean {
    return this.random() * 100 < this.percent;
  }

  /** A number from 0 up to 1. It hashes a counter, which gives the same sequence on every platform. */
  random(): number {
    let bits = (this.state = (this.state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
  }

  /** How much of a write is sent before the cut: a third of the cuts come before it, a third inside, a third after. */
  fractionSent(): number {
    return Math.min(Math.max(this.random() * 3 - 1, 0), 1);
  }

  /** @param wholeWrites Never cuts inside a write: a C++ peer that finds the end of its input there may spin for ever. */
  wrap(connection: Connection, wholeWrites = false): Connection {
    return new LossyConnection(connection, this, wholeWrites);
  }
}

/** The option wins over `RPC_LOSSY`. Returns `undefined` when it is off, and then nothing is wrapped. */
export function lossyFrom(option: LossyOption | undefined, variables: Variables): Lossy | undefined {
  const { RPC_LOSSY: percentText, RPC_LOSSY_SEED: seedText } = variables;
  if (option === undefined)
    option = checkPercent(
      numberIn(percentText?.replace(/(?<=\d)\s*%\s*$/, '')) ?? 0,
      'RPC_LOSSY',
      percentText,
    );
  const given: { percent?: number; seed?: number } =
    Object(option) === option ? (option as object) : { percent: option as number };
  const percent = checkPercent(given.percent, 'The option lossy', given.percent);
  if (given.seed !== undefined && typeof given.seed !== 'number' && (percent === 0 || given.seed === null))
    warnOfType('lossy.seed', 'a number', given.seed, 'It is ignored.');
  if (percent === 0) return undefined;
  const seed = checkSeed(
    given.seed ?? checkSeed(numberIn(seedText) ?? randomSeed(), 'RPC_LOSSY_SEED', seedText),
    'lossy.seed',
    given.seed,
  );
  if (!warned) {
    warned = true;
    console.warn(
      `shardrpc: RPC_LOSSY=${percent} RPC_LOSSY_SEED=${seed}: connections are being cut on purpose`,
    );
  }
  return new Lossy(percent, seed);
}

function randomSeed(): number {
  return Math.floor(Math.random() * 2 ** 32);
}

function checkSeed(seed: number, name: string, given: unknown): number {
  if (Number.isSafeInteger(seed)) return seed;
  throw new RangeError(`${name} must be a whole number, but it is ${quote(String(given))}`);
}

function numberIn(text: string | undefined): number | undefined {
  if (text === undefined || text.trim() === '') return undefined;
  return /^\s*-?(\d+\.?\d*|\.\d+)\s*$/.test(text) ? Number(text) : NaN;
}

function checkPercent(percent: unknown, name: string, given: unknown): number {
  if (typeof percent === 'number' && percent >= 0 && percent <= 100) return percent;
  throw new RangeError(
    `${name} must be a percentage from 0 to 100, such as 5, but it is ${quote(String(given))}`,
  );
}

class LossyConnection extends ConnectionWrapper {
  constructor(
    inner: Connection,
    private readonly lossy: Lossy,
    private readonly wholeWrites: boolean,
  ) {
    super(inner);
  }

  override write(chunks: Uint8Array[], returned?: () => void): boolean {
    if (!this.lossy.strikes()) return this.inner.write(chunks, returned);
    const fraction = this.lossy.fractionSent();
    let left = Math.floor(
      (this.wholeWrites ? Math.round(fraction) : fraction) *
        chunks.reduce((sum, chunk) => sum + chunk.length, 0),
    );
    const passed: Uint8Array[] = [];
    for (const chunk of chunks) {
      if (left > 0) passed.push(chunk.subarray(0, left));
      left -= chunk.length;
    }
    const done = passed.length === 0 || this.inner.write(passed);
    this.inner.destroy();
    return done;
  }
}
