import { ts } from 'ts-morph';

export const METHOD_TAGS = ['shardBy', 'idempotent', 'readonly', 'proc', 'rpcInternal', 'rpcSchema'] as const;
export const OWN_TAGS = ['rpc', 'rpcIgnore', 'rpcFactory', 'rpcState', 'rpcValue', ...METHOD_TAGS] as const;
export type OwnTag = (typeof OWN_TAGS)[number];

export function ownTagNamed(name: string): OwnTag | undefined {
  return OWN_TAGS.find((each) => each.toLowerCase() === name.toLowerCase());
}

/** The node that a declaration's comments are in front of. */
export function holderOf(node: ts.Node): ts.Node {
  return ts.isVariableDeclaration(node) ? node.parent.parent : node;
}

/** The last comment before a declaration. An earlier one is the file's, or another declaration's. */
function commentOf(node: ts.Node): ts.JSDoc | undefined {
  return (holderOf(node) as { jsDoc?: ts.JSDoc[] }).jsDoc?.at(-1);
}

export interface Tag {
  readonly node: ts.Node;
  /** Its first word. */
  readonly value: string;
  /** Those on its line. */
  readonly words: readonly string[];
}

const heeded = new WeakMap<ts.SourceFile, Set<number>>();

/** Whether `tagOf` or `tagsOf` has handed out the tag at this position. Any other of ours has had no effect. */
export function isHeeded(file: ts.SourceFile, position: number): boolean {
  return heeded.get(file)?.has(position) === true;
}

function heed(tag: ts.JSDocTag): Tag {
  const file = tag.getSourceFile();
  heeded.set(file, (heeded.get(file) ?? new Set<number>()).add(tag.getStart()));
  const [line] = (ts.getTextOfJSDocComment(tag.comment) ?? '').trim().split(/[\r\n]/);
  const words = line.split(/\s+/).filter((word) => word !== '');
  return { node: tag, value: words.at(0) ?? '', words };
}

function tagsNamed(node: ts.Node, name: string): ts.JSDocTag[] {
  const tags = commentOf(node)?.tags ?? [];
  return tags.filter(({ tagName }) => tagName.text.toLowerCase() === name.toLowerCase());
}

export function tagOf(node: ts.Node, name: OwnTag | 'private' | 'protected' | 'internal'): Tag | undefined {
  const tag = tagsNamed(node, name).at(0);
  return tag && heed(tag);
}

/** For a tag that may be repeated. */
export function tagsOf(node: ts.Node, name: OwnTag): Tag[] {
  return tagsNamed(node, name).map(heed);
}

/** Its doc comment as plain lines, without the generator's own tags. */
export function docOf(node: ts.Node | undefined, hiddenParameter?: string): string {
  const comment = node && commentOf(node);
  if (comment === undefined) return '';
  const tags = (comment.tags ?? []).filter((tag) => {
    if (ts.isJSDocParameterTag(tag) && tag.name.getText() === hiddenParameter) return false;
    return ownTagNamed(tag.tagName.text) === undefined;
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
