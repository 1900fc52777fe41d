/**
 * Checks of options whose wrong types an earlier release let through. Programs that pass them must keep working, so
 * these warn. A new option throws instead.
 */

const warned = new Set<string>();
let muted = false;

/** For a thread that reads options which another has checked already. */
export function muteOptionWarnings(): void {
  muted = true;
}

/** Shows no value, which may be a secret. */
function typeOf(value: unknown): string {
  if (value === null) return 'null';
  if (typeof value !== 'object') return `a ${typeof value}`;
  return Array.isArray(value) ? 'an array' : `an instance of ${tagOf(value)}`;
}

function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

/**
 * Warns once for each kind of mistake.
 * @param effect What becomes of the value.
 */
export function warnOfType(subject: string, wanted: string, value: unknown, effect = ''): void {
  const message = `shardrpc: ${subject} must be ${wanted}, but it is ${typeOf(value)}. ${effect}`.trimEnd();
  if (muted || warned.has(message)) return;
  warned.add(message);
  const host = (globalThis as { process?: { emitWarning?(message: string, options: object): void } }).process;
  if (host?.emitWarning === undefined) console.warn(message);
  else host.emitWarning(message, { code: 'SHARDRPC_OPTION_TYPE' });
}

/** @param ifWrong What a value of another type has always meant. */
export function flagOption(name: string, value: unknown, fallback: boolean, ifWrong = fallback): boolean {
  if (value === undefined || typeof value === 'boolean') return value ?? fallback;
  const taken = value === null ? fallback : ifWrong;
  warnOfType(name, 'true or false', value, `It is taken as ${taken}.`);
  return taken;
}

/** For an option whose other wrong values are refused, and for which `null` has always meant the default. */
export function withoutNull<T>(name: string, wanted: string, value: T | null | undefined): T | undefined {
  if (value === null) warnOfType(name, wanted, value, 'The default applies.');
  return value ?? undefined;
}

// Each has no properties of its own to read, so it would pass for an empty set of options.
const NOT_RECORDS = ['Array', 'Map', 'Set', 'Promise', 'URL', 'Date', 'Uint8Array', 'AbortSignal'];

/** Warns unless the value is absent, or an object whose properties can be its settings. */
export function checkRecord(name: string, value: unknown, effect?: string): void {
  if (value === undefined) return;
  if (typeof value !== 'object' || value === null || NOT_RECORDS.includes(tagOf(value)))
    warnOfType(name, 'a plain object', value, effect);
}

export function checkString(name: string, value: unknown, effect?: string): void {
  if (value !== undefined && typeof value !== 'string') warnOfType(name, 'a string', value, effect);
}
