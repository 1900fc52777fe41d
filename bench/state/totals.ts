import { keyOf } from './contract.js';
import { callEach } from './load.js';

const READS_IN_FLIGHT = 16;

/** Rejects unless the counters of the first `keys` keys add up to `expected`. */
export async function checkTotal(
  label: string,
  read: (key: string) => Promise<number>,
  keys: number,
  expected: number,
): Promise<void> {
  let total = 0;
  await callEach(0, keys, READS_IN_FLIGHT, (n) => read(keyOf(n)).then((count) => (total += count)));
  if (total !== expected) throw new Error(`The counters of ${label} add up to ${total}, and not ${expected}`);
}
