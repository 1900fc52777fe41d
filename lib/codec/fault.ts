import { EMPTY_ARRAY } from './checks.js';
import { stepTo, ValueError, within } from './value-error.js';

/** Why a value does not fit its type. It costs far less than an error, and a `t.oneOf` may discard one per value. */
export class Fault {
  constructor(
    private readonly explain: () => string,
    private readonly step?: string | number,
    private readonly inner?: Fault,
  ) {}

  /** @param step A key or a position. */
  within(step: string | number): Fault {
    return new Fault(this.explain, step, this);
  }

  /** The number of steps to the bad value. */
  get depth(): number {
    return this.inner === undefined ? 0 : this.inner.depth + 1;
  }

  toError(): ValueError {
    const { step, inner } = this;
    if (inner === undefined) return new ValueError(this.explain());
    return within(inner.toError(), typeof step === 'string' ? stepTo(step) : `[${step}]`);
  }
}

export const LONE_SURROGATE = new Fault(() => 'the string has a lone surrogate');
export const EMPTY = new Fault(() => EMPTY_ARRAY);
