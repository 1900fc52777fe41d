/** The clients' side: plain calls, with no ids, retries or locks. It notes what it was told, for the audit. */
import type { Stub } from 'shardrpc';
import { type Account, InsufficientFunds } from './contract.js';

export type Bank = Stub<typeof Account>;

export const OPENING_BALANCE = 1000n;
const HOLD_MS = 500;
const HOLD_SHARE = 0.1;

const below = (count: number): number => Math.floor(Math.random() * count);

/** What one account must come to, by the replies. */
export interface Expected {
  readonly id: string;
  balance: bigint;
  lines: number;
}

export class Customers {
  readonly accounts: Expected[];
  transfers = 0;
  holds = 0;
  declined = 0;

  constructor(count: number) {
    this.accounts = Array.from({ length: count }, (_, at) => ({
      id: `account-${at}`,
      balance: OPENING_BALANCE,
      lines: 0,
    }));
  }

  async open(bank: Bank): Promise<void> {
    await Promise.all(this.accounts.map(({ id }) => bank.deposit(id, OPENING_BALANCE)));
  }

  /** Makes one call after another until the signal aborts. Any failure but a lack of funds ends it. */
  async trade(bank: Bank, until: AbortSignal): Promise<void> {
    while (!until.aborted) {
      try {
        await this.tradeOnce(bank);
      } catch (error) {
        if (!(error instanceof InsufficientFunds)) throw error;
        this.declined++;
      }
    }
  }

  private async tradeOnce(bank: Bank): Promise<void> {
    const { accounts } = this;
    const [from, to] = [accounts[below(accounts.length)], accounts[below(accounts.length)]];
    const amount = BigInt(1 + below(500));
    if (Math.random() < HOLD_SHARE) {
      await bank.hold(from.id, amount, HOLD_MS);
      this.holds++;
      return;
    }
    await bank.transfer(from.id, to.id, amount);
    this.transfers++;
    from.balance -= amount;
    to.balance += amount;
    from.lines++;
    to.lines++;
  }
}
