import { relative } from 'node:path';

export interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export interface Problem {
  readonly place?: Place;
  readonly message: string;
  readonly suggestion?: string;
}

/** Everything that is wrong with the user's input. Nothing has been written. */
export class GenerationError extends Error {
  /** @param warnings May be the cause, as a misspelt tag is. */
  constructor(
    readonly problems: readonly Problem[],
    warnings: readonly Problem[] = [],
  ) {
    const lines = [
      ...problems.map((problem) => formatProblem(problem, 'error')),
      ...warnings.map((warning) => formatProblem(warning, 'warning')),
    ];
    super([...new Set(lines)].join('\n'));
  }
}

export function fail(message: string, suggestion?: string): never {
  throw new GenerationError([{ message, suggestion }]);
}

export function shortPath(file: string): string {
  return relative(process.cwd(), file) || '.';
}

/** In the form that editors and terminals link. */
export function formatProblem(
  { place, message, suggestion }: Problem,
  severity: 'error' | 'warning',
): string {
  const where = place === undefined ? '' : `${shortPath(place.file)}:${place.line}:${place.column}: `;
  const lines = [`${where}${severity}: ${message}`, ...(suggestion === undefined ? [] : [`  ${suggestion}`])];
  return lines.map((line) => line.replace(/\p{Cc}+/gu, ' ')).join('\n');
}
