/** The log of a server that was given no logger. */
import { isA } from '../codec/checks.js';
import { messageOf } from '../contract/errors.js';
import type { Clock } from '../session/clock.js';
import { type Logger, oneLine } from '../session/log.js';

const WINDOW_MS = 60_000;
const MAX_ENTRIES_PER_WINDOW = 10;
const MAX_LINE_CHARACTERS = 1000;
const MAX_STACK_LINES = 12;
const MAX_CAUSES = 3;

const ignore = (): void => {};

/**
 * Writes errors, and with `warnings` those too, at a bounded rate. Each kind of entry has an allowance of its own, so
 * that what a stranger can provoke does not hide a shard's death.
 */
export function standardErrorLogger(clock: Clock, prefix: string, { warnings = false } = {}): Logger {
  /** By kind, the entries of its present window. Kinds are told apart by the names of their fields, and so are few. */
  const counts = new Map<string, number>();
  // `console` survives a closed pipe, where a write to the stream would end the process.
  const print = (text: string): void => console.error('%s', `${prefix}: ${text}`);
  const endWindow = (kind: string): void => {
    const leftOut = counts.get(kind)! - MAX_ENTRIES_PER_WINDOW;
    counts.delete(kind);
    if (leftOut > 0) print(`left out ${leftOut} in the last minute`);
  };
  const writerOf = (level: string) => (fields: Record<string, unknown>, message: string) => {
    const kind = [level, ...Object.keys(fields)].join();
    const count = (counts.get(kind) ?? 0) + 1;
    counts.set(kind, count);
    if (count === 1) clock.after(WINDOW_MS, () => endWindow(kind));
    if (count <= MAX_ENTRIES_PER_WINDOW) print([clipped(message), ...stackLines(fields.err)].join('\n  '));
    if (count === MAX_ENTRIES_PER_WINDOW) print('further entries like this are left out for up to a minute');
  };
  return {
    debug: ignore,
    info: ignore,
    warn: warnings ? writerOf('warn') : ignore,
    error: writerOf('error'),
  };
}

/** The frames of an error and of its causes. Its properties, which may hold anything, are left out. */
function stackLines(error: unknown): string[] {
  const lines: string[] = [];
  for (let depth = 0; isA(error, Error) && depth <= MAX_CAUSES; depth++, error = error.cause) {
    if (depth > 0) lines.push(`caused by ${error.name}: ${messageOf(error)}`);
    const frames = String(error.stack).match(/^ +at .*/gm) ?? [];
    lines.push(...frames.slice(0, MAX_STACK_LINES).map((frame) => frame.trim()));
  }
  return lines.map(clipped);
}

function clipped(text: string): string {
  const line = text.length > MAX_LINE_CHARACTERS ? `${text.slice(0, MAX_LINE_CHARACTERS)}...` : text;
  // A terminal would obey the marks that reorder text.
  return oneLine(line).replace(/\p{Bidi_Control}/gu, '');
}
