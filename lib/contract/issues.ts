/** What is wrong with a call's arguments, in a form that a program can use. */

/** One rule that an argument breaks. */
export interface Issue {
  readonly message: string;
  /** The argument's name, or its position if it has none, and then the keys and positions that lead into it. */
  readonly path: readonly (string | number)[];
}

export const MAX_ISSUES = 100;
const MAX_MESSAGE_CHARACTERS = 500;
const MAX_KEY_CHARACTERS = 200;
const MAX_STEPS = 32;

function shortened(text: string, length: number): string {
  return (text.length > length ? `${text.slice(0, length)}...` : text).toWellFormed();
}

/** A message or a key may repeat what the caller sent, and so be of any size. */
export function boundedIssue(message: unknown, path: readonly unknown[]): Issue {
  return {
    message: shortened(String(message), MAX_MESSAGE_CHARACTERS),
    path: path
      .slice(0, MAX_STEPS)
      .map((step) =>
        typeof step === 'number' && step >>> 0 === step ? step : shortened(String(step), MAX_KEY_CHARACTERS),
      ),
  };
}
