export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** What pino and `console` both are. */
export type Logger = Record<LogLevel, (fields: Record<string, unknown>, message: string) => void>;

const LEVELS: readonly LogLevel[] = ['debug', 'info', 'warn', 'error'];

/** A peer's text may be in a message, and must not pass for a line of its own. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]+/gu, ' ');
}

/** Writes to the user's logger, if there is one. */
export class Log {
  constructor(private readonly logger: Logger | undefined) {
    if (logger !== undefined && LEVELS.some((level) => typeof logger?.[level] !== 'function')) {
      throw new TypeError(`logger must have the methods ${LEVELS.join(', ')}, as pino and console do`);
    }
  }

  write(level: LogLevel, message: string, fields: Record<string, unknown> = {}): void {
    try {
      this.logger?.[level](fields, oneLine(message));
    } catch {
      // A logger that fails must not stop what it was logging.
    }
  }
}
