/** The state of reading one text as typed values, and how a value is refused. */
import { Fault } from '../fault.js';
import { ValueError, within } from '../value-error.js';
import { type Nesting, Scanner } from './scanner.js';

/** Reads the next value, and returns it or a `Fault`. What no other type would accept either is thrown. */
export type Read = (input: Input) => unknown;

/** The limits of the FlatBuffers writer. Counting as it does stops early what it would refuse in the end. */
export interface Bounds extends Nesting {
  readonly maxDepth: number;
  readonly maxFrameBytes: number;
}

/** The least that a table or a vector takes in a payload: the offset that leads to it, and its first word. */
const LEAST_BYTES = 8;

/** A reading that took more than either is remembered. Any other is cheaper to repeat. */
const FEW_STEPS = 4;
const FEW_CHARACTERS = 256;

interface Reading {
  readonly value: unknown;
  readonly end: number;
  readonly payloadBytes: number;
  readonly conversions: number;
}

export class Input extends Scanner {
  /** How many enclosing `t.oneOf`s have another variant to try, and so may read this part again. */
  choices = 0;
  /** No more than the payload of what has been read would take. */
  payloadBytes = 0;
  /** The tables entered, other than for what is remembered. */
  steps = 0;
  /** See `countingConversions`. */
  conversions = 0;
  private depth = 0;
  private readings: Map<Read, Map<number, Reading>> | undefined = undefined;

  /** @param mayBeRounded Its numbers have been through `JSON.parse`. */
  constructor(
    text: string,
    private readonly bounds: Bounds,
    readonly mayBeRounded = false,
  ) {
    super(text, bounds);
  }

  /** For what becomes a table. Pair it with `leave`. */
  enter(): void {
    if (++this.depth > this.bounds.maxDepth) throw new ValueError(this.bounds.excess, true);
    this.steps++;
    this.spend();
  }

  leave<T>(value: T): T {
    this.depth--;
    return value;
  }

  /** For what becomes a vector. */
  spend(): void {
    const { maxFrameBytes } = this.bounds;
    if ((this.payloadBytes += LEAST_BYTES) > maxFrameBytes)
      throw new ValueError(`it holds more than fits the limit maxFrameBytes (${maxFrameBytes})`, true);
  }

  /** Reads a value that was left out. */
  absent(read: Read): unknown {
    const { at } = this;
    this.at = this.text.length;
    const value = read(this);
    this.at = at;
    return value;
  }

  /** What `read` made of the next value, if that is remembered. */
  recall(read: Read): Reading | undefined {
    const reading = this.readings?.get(read)?.get(this.at);
    if (reading === undefined) return undefined;
    this.at = reading.end;
    this.payloadBytes += reading.payloadBytes;
    this.conversions += reading.conversions;
    return reading;
  }

  /** Keeps a costly reading that may be asked for again, or nested `t.oneOf`s would take exponential time. */
  remember(
    read: Read,
    start: number,
    stepsBefore: number,
    bytesBefore: number,
    conversionsBefore: number,
    value: unknown,
  ): unknown {
    if (this.choices === 0) return value;
    if (this.steps - stepsBefore <= FEW_STEPS && this.at - start <= FEW_CHARACTERS) return value;
    const readings = (this.readings ??= new Map<Read, Map<number, Reading>>());
    if (!readings.has(read)) readings.set(read, new Map());
    readings.get(read)!.set(start, {
      value,
      end: this.at,
      payloadBytes: this.payloadBytes - bytesBefore,
      conversions: this.conversions - conversionsBefore,
    });
    this.steps = stepsBefore;
    return value;
  }

  mismatch(what: string, start = this.at): Fault {
    return this.fault(start, (got) => `expected ${what}, got ${got}`);
  }

  /** @param explain Gets a description of the value at `start`. */
  fault(start: number, explain: (got: string) => string): Fault {
    return new Fault(() => explain(this.describe(start)));
  }

  /** The error to throw for a fault. Bad syntax anywhere in the text comes first. */
  errorFor(fault: Fault, step = ''): ValueError {
    this.check();
    return within(fault.toError(), step);
  }

  /** Reads all of the text as one value. */
  whole(read: Read): unknown {
    if (this.peek() < 0) this.check();
    const value = read(this);
    if (value instanceof Fault) throw this.errorFor(value);
    this.finish();
    return value;
  }
}
