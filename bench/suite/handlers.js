// What every server runs. It is JavaScript so that a plain Piscina worker can load it too.

/** @type {<T>(value: T) => T} */
const same = (value) => value;

/** @type {(value: number) => number} */
export const inc = (value) => value + 1;
export const echo = same;
export const order = same;
export const bytes = same;

/**
 * A fixed amount of work. A loop on the clock would get its time for free while its thread is not running.
 * @type {(seed: number, steps: number) => number}
 */
export function compute(seed, steps) {
  for (let step = 0; step < steps; step++) seed = Math.imul(seed ^ (seed >>> 15), 0x2c1b3c6d) + step;
  return seed | 0;
}

export default { inc, echo, order, bytes, compute, incKeyed: inc };
