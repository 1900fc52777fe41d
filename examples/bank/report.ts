import type { Findings } from './audit.js';
import { type Customers, OPENING_BALANCE } from './customers.js';

export const whole = (value: number | bigint): string => value.toLocaleString('en-US');

/** Prints what the customers did and what the audit found. Returns whether the books are right. */
export function report(customers: Customers, found: Findings): boolean {
  const opening = OPENING_BALANCE * BigInt(customers.accounts.length);
  const lines = {
    transfers: customers.transfers,
    holds: customers.holds,
    'declined for lack of funds': customers.declined,
    'total at the start': opening,
    'total at the end': found.total,
    'wrong balances': found.wrongBalances,
    'history lines lost': found.missingLines,
    'history lines doubled': found.extraLines,
    'holds that did not expire': found.openHolds,
  };
  console.log();
  for (const [label, value] of Object.entries(lines)) console.log(`${label.padEnd(28)}${whole(value)}`);
  const faults = found.wrongBalances + found.missingLines + found.extraLines + found.openHolds;
  return faults === 0 && found.total === opening;
}
