import { type Failure, refusal } from '../../contract/errors.js';

export const SHUTTING_DOWN: Failure = {
  ...refusal('UNAVAILABLE', 'the server is shutting down'),
  closing: true,
};

/** Why admission refuses a call: it would miss its deadline, it is at a limit, or the server is closing. */
export type RefusalReason = 'deadline' | 'maxMemoryBytes' | 'maxQueuedBytes' | 'shutdown';

interface NamedLimits {
  readonly maxMemoryBytes: number;
  readonly maxQueuedBytes: number;
  readonly maxKeptReplyBytes: number;
}

/** What admission tells the callers that it turns down, and how often it has. */
export class Verdicts {
  readonly refusals: Record<RefusalReason, number> = {
    deadline: 0,
    maxMemoryBytes: 0,
    maxQueuedBytes: 0,
    shutdown: 0,
  };
  droppedReplies = 0;
  /** Connections that were closed to free memory. */
  evictions = 0;
  /** In place of a reply that is dropped. */
  readonly pastKeptLimit: Failure;
  readonly pastBudget: Failure;
  private readonly failures: Record<RefusalReason, Failure>;

  constructor(limits: NamedLimits) {
    const limit = (name: keyof NamedLimits): string => `the server's limit ${name} (${limits[name]})`;
    const dropped = (name: keyof NamedLimits): Failure => ({
      code: 'OVERLOADED',
      outcome: 'executed',
      detail: `the reply was dropped at ${limit(name)}`,
    });
    this.pastKeptLimit = dropped('maxKeptReplyBytes');
    this.pastBudget = dropped('maxMemoryBytes');
    this.failures = {
      deadline: refusal('OVERLOADED', 'the server has too much work to start it in time for its deadline'),
      maxMemoryBytes: refusal(
        'OVERLOADED',
        `the request does not fit this client's share of ${limit('maxMemoryBytes')}`,
      ),
      maxQueuedBytes: refusal('OVERLOADED', `this client has its share of ${limit('maxQueuedBytes')}`),
      shutdown: SHUTTING_DOWN,
    };
  }

  /** Counts a refusal. */
  refuse(reason: RefusalReason): Failure {
    this.refusals[reason]++;
    return this.failures[reason];
  }
}
