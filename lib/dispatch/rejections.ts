/** What a caller gets when its call fails. */
import { type Failure, markOutcome, outcomeOf, toRpcError } from '../contract/errors.js';

/** @param mayHaveRun The call is being run anew, so no reply can say that it never ran. */
export function rejectionFor(subject: string, failure: Failure, mayHaveRun: boolean | undefined): Error {
  const outcome = mayHaveRun && failure.outcome === 'not-executed' ? 'unknown' : failure.outcome;
  return toRpcError(subject, { ...failure, outcome });
}

/** The same for the handler's own error. */
export function rejectionWith(error: Error, mayHaveRun: boolean | undefined): Error {
  return mayHaveRun && outcomeOf(error) !== 'executed' ? markOutcome(error, 'unknown') : error;
}

/** An error came after the deadline, a moment before this side's timer ran. Most likely the handler gave up for it. */
export function overdue(error: Error | Failure, timeoutMs: number): Failure {
  const [outcome, cause] = error instanceof Error ? [outcomeOf(error), error] : [error.outcome, error.cause];
  return { code: 'TIMEOUT', outcome, detail: `no result came within ${timeoutMs} ms`, cause };
}
