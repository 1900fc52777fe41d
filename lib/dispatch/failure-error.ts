import type { Failure, Outcome, RpcErrorCode } from '../contract/errors.js';
import type { Issue } from '../contract/issues.js';

/** Thrown around a handler to say how its call failed. Without a failure, `cause` refused it before it started. */
export class FailureError extends Error {
  constructor(
    readonly failure: Failure | undefined,
    cause?: unknown,
  ) {
    super(failure?.detail, { cause });
  }

  /** For the handlers and interceptors that it passes, which know these of an `RpcError`. */
  get code(): RpcErrorCode | undefined {
    return this.failure?.code;
  }

  get outcome(): Outcome | undefined {
    return this.failure?.outcome;
  }

  get issues(): readonly Issue[] | undefined {
    return this.failure?.issues;
  }
}
