/** Issues as text, and the errors of a codec as issues. */
import type { Failure } from '../contract/errors.js';
import { boundedIssue, type Issue } from '../contract/issues.js';
import { hasSchemas } from '../contract/schema-parts.js';
import type { Method } from '../contract/service.js';
import { describe } from '../contract/signature.js';
import { argumentStep } from './format.js';
import { failureFrom, stepTo, ValueError } from './value-error.js';

/** Such as `argument user.tags[2]: Too small`. */
export function explainIssue({ message, path: [first, ...rest] }: Issue, prefix = 'argument '): string {
  const steps = rest.map((step) => (typeof step === 'string' ? stepTo(step) : `[${step}]`));
  return first === undefined ? message : `${prefix}${first}${steps.join('')}: ${message}`;
}

/** The reverse of `stepTo`, and of `[2]`. Any other step, such as one into the key of a map, gives nothing. */
function keyOf(step: string): string | number | undefined {
  if (/^\.[\w$]+$/.test(step)) return step.slice(1);
  return /^\[(\d+|"([^"\\]|\\.)*")\]$/.test(step)
    ? (JSON.parse(step.slice(1, -1)) as string | number)
    : undefined;
}

/**
 * The failure of a call whose arguments do not fit their types. If the method has schemas it has an issue, so that its
 * callers can treat a wrong type like a broken rule.
 */
export function refusalOfArguments(method: Method, thrown: unknown): Failure {
  const failure = failureFrom(thrown, 'BAD_ARGUMENTS', 'not-executed');
  if (!(thrown instanceof ValueError) || failure.code !== 'BAD_ARGUMENTS') return failure;
  const at = method.args.findIndex((_, index) => argumentStep(method, index) === thrown.path[0]);
  if (at < 0 || !(method.validated || (describe(method).needsCode && method.args.some(hasSchemas))))
    return failure;
  const keys = thrown.path.slice(1).map(keyOf);
  const known = keys.includes(undefined) ? keys.slice(0, keys.indexOf(undefined)) : keys;
  return { ...failure, issues: [boundedIssue(thrown.message, [method.names?.[at] ?? at, ...known])] };
}
