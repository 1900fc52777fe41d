import { setTimeout as sleep } from 'node:timers/promises';
import type { Bank, Expected } from './customers.js';

export interface Findings {
  total: bigint;
  wrongBalances: number;
  /** Lines of history, of which each transfer has two. */
  missingLines: number;
  extraLines: number;
  openHolds: number;
}

const PAUSE_MS = 250;

async function look(bank: Bank, accounts: readonly Expected[]): Promise<Findings> {
  const findings: Findings = { total: 0n, wrongBalances: 0, missingLines: 0, extraLines: 0, openHolds: 0 };
  const check = async ({ id, balance, lines }: Expected): Promise<void> => {
    const [{ available, held }, history] = await Promise.all([
      bank.balance(id),
      bank.history(id, 2 * lines + 1),
    ]);
    findings.total += available + held;
    findings.wrongBalances += Number(available + held !== balance);
    findings.missingLines += Math.max(0, lines - history.length);
    findings.extraLines += Math.max(0, history.length - lines);
    findings.openHolds += Number(held > 0n);
  };
  await Promise.all(accounts.map(check));
  return findings;
}

/** Compares the bank with what its customers were told. The last credits and timers get `patienceMs` to arrive. */
export async function audit(
  bank: Bank,
  accounts: readonly Expected[],
  patienceMs: number,
): Promise<Findings> {
  for (const until = Date.now() + patienceMs; ; await sleep(PAUSE_MS)) {
    const findings = await look(bank, accounts);
    if (findings.wrongBalances + findings.missingLines + findings.openHolds === 0 || Date.now() >= until)
      return findings;
  }
}
