import type { Failure } from '../contract/errors.js';

/** Thrown around a handler to say how its call failed. Without a failure, `cause` refused it before it started. */
export class FailureError extends Error {
  constructor(
    readonly failure: Failure | undefined,
    cause?: unknown,
  ) {
    super(failure?.detail, { cause });
  }
}
