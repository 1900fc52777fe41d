/** Checks of command-line values. Each error names its flag. */

export function numberIn(flag: string, given: string, least: number, most: number): number {
  const value = given.trim() === '' ? NaN : Number(given);
  if (value >= least && value <= most) return value;
  throw new Error(`--${flag} takes a number from ${least} to ${most}, not '${given}'`);
}

export function integerIn(flag: string, given: string, least: number, most: number): number {
  const value = numberIn(flag, given, least, most);
  if (Number.isInteger(value)) return value;
  throw new Error(`--${flag} takes a whole number, not '${given}'`);
}

/** The names in a list with commas, in the order of `names`. */
export function namesIn<Name extends string>(flag: string, given: string, names: readonly Name[]): Name[] {
  const chosen = given.split(',');
  const unknown = chosen.find((name) => !names.includes(name as Name));
  if (unknown === undefined) return names.filter((name) => chosen.includes(name));
  throw new Error(`--${flag} takes any of ${names.join(',')}, not '${unknown}'`);
}
