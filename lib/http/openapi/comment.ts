/** A method's doc comment, with the tags that OpenAPI has a place for taken out of its text. */
export interface Comment {
  readonly text: string;
  readonly params: ReadonlyMap<string, string>;
  readonly returns: string | undefined;
  readonly isDeprecated: boolean;
}

const PARAM = /^@param\s+(?:\{.*?\}\s+)?\[?([^\s=\]]+)\S*\s*(?:- )?([^]*)/;
const RETURNS = /^@returns?\s+(?:\{.*?\}\s+)?([^]*)/;

const CODE_OR_TAG = /(?<![`\\])(`+)(?!`)[^]*?(?<!`)\1(?!`)|<(?=[a-z/!?])/gi;

/** A description is Markdown, in which the `<User>` of `Set<User>` would be HTML unless it is in backticks. */
export function descriptionOf(doc: string | undefined): string | undefined {
  return doc?.replace(CODE_OR_TAG, (found) => (found === '<' ? '&lt;' : found)) || undefined;
}

/** @param names Of the arguments. */
export function commentOf(doc: string, names: readonly string[]): Comment {
  const params = new Map<string, string>();
  const rest: string[] = [];
  let returns: string | undefined;
  for (const block of doc.split(/\n(?=@)/)) {
    const [param, result] = [PARAM.exec(block), RETURNS.exec(block)];
    if (param !== null && names.includes(param[1])) params.set(param[1], param[2].trim());
    else if (result !== null) returns = result[1].trim();
    else rest.push(block);
  }
  return { text: rest.join('\n').trim(), params, returns, isDeprecated: /^@deprecated\b/m.test(doc) };
}
