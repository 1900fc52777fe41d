export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** What pino and `console` both are. */
export type Logger = Record<LogLevel, (fields: Record<string, unknown>, message: string) => void>;

const LEVELS: readonly LogLevel[] = ['debug', 'info', 'warn', 'error'];

/** Writes to the user's logger, if there is one. */
export class Log {
  constructor(private readonly logger: Logger | undefined) {
    if (logger !== undefined && LEVELS.some((level) => typeof logger?.[level] !== 'function')) {
      throw new TypeError(`logger must have the methods ${LEVELS.join(', ')}, as pino and console do`);
    }
  }

  write(level: LogLevel, message: string, fields: Record<string, unknown> = {}): void {
    try {
      // A peer's text may be in it, and must not pass for a line of its own.
      this.logger?.[level](fields, message.replace(/[\p{Cc}\u2028\u2029]+/gu, ' '));
    } catch {
      // A logger that fails must not stop what it was logging.
    }
  }
}
