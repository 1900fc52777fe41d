import { ts } from 'ts-morph';

const OWN_TAGS = ['rpc', 'rpcIgnore', 'shardBy', 'idempotent', 'readonly', 'proc'];

/** The last comment before a declaration. An earlier one is the file's, or another declaration's. */
function commentOf(node: ts.Node): ts.JSDoc | undefined {
  const holder = ts.isVariableDeclaration(node) ? node.parent.parent : node;
  return (holder as { jsDoc?: ts.JSDoc[] }).jsDoc?.at(-1);
}

export interface Tag {
  readonly node: ts.Node;
  /** Its first word. */
  readonly value: string;
}

export function tagOf(node: ts.Node, name: string): Tag | undefined {
  const tag = commentOf(node)?.tags?.find(({ tagName }) => tagName.text.toLowerCase() === name.toLowerCase());
  return tag && { node: tag, value: (ts.getTextOfJSDocComment(tag.comment) ?? '').trim().split(/\s/)[0] };
}

/** Its doc comment as plain lines, without the generator's own tags. */
export function docOf(node: ts.Node | undefined, hiddenParameter?: string): string {
  const comment = node && commentOf(node);
  if (comment === undefined) return '';
  const tags = (comment.tags ?? []).filter((tag) => {
    if (ts.isJSDocParameterTag(tag) && tag.name.getText() === hiddenParameter) return false;
    return !OWN_TAGS.some((name) => name.toLowerCase() === tag.tagName.text.toLowerCase());
  });
  const written = tags.map((tag) =>
    tag
      .getText()
      .replace(/\r\n?/g, '\n')
      .replace(/\n[ \t]*\* ?/g, '\n')
      .trim(),
  );
  return [ts.getTextOfJSDocComment(comment.comment) ?? '', ...written]
    .join('\n')
    .replace(/\r\n?/g, '\n')
    .trim();
}
