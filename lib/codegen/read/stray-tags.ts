/** Finds the tags that were meant for the generator and have had no effect: those misspelt, and those misplaced. */
import { ts } from 'ts-morph';
import type { Problem } from '../problems.js';
import { holderOf, isHeeded, OWN_TAGS, type OwnTag, ownTagNamed } from './comments.js';
import { isLibrary, placeAt } from './project.js';

/** Guesses that are no slips of the keys, in lower case. */
const SYNONYMS = new Map<string, OwnTag>([
  ...['shard', 'shardkey', 'sharded', 'shardon', 'keyedby'].map((name) => [name, 'shardBy'] as const),
  ...['ignore', 'hidden', 'rpchide', 'rpchidden', 'rpcskip', 'rpcexclude', 'rpcprivate', 'norpc'].map(
    (name) => [name, 'rpcIgnore'] as const,
  ),
  ...['schema', 'validate', 'rpcvalidate'].map((name) => [name, 'rpcSchema'] as const),
  ['internal', 'rpcInternal'],
  ['rpcstateful', 'rpcState'],
  ...['rpcmethod', 'rpcservice'].map((name) => [name, 'rpc'] as const),
]);
/** Tags and words that are one slip away from ours. */
const FOREIGN = ['prop', 'props', 'src', 'grpc', 'trpc', 'orpc', 'rfc', 'ipc', 'doc'];

const ON_A_METHOD = 'a marked function, or a public method of a marked class, interface or object';
const HOMES: Partial<Record<OwnTag, string>> = {
  rpc: 'an exported declaration',
  rpcIgnore: 'a public member of a marked class, interface or object',
  rpcFactory: 'an exported function',
  rpcState: 'an exported function or object',
  rpcValue: 'an exported object',
};

/** The fewest insertions, deletions, replacements and swaps of neighbours that turn one into the other. */
function distance(a: string, b: string): number {
  const rows = Array.from({ length: a.length + 1 }, (_, i) =>
    Array.from({ length: b.length + 1 }, (_, j) => i + j),
  );
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const isSwap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      rows[i][j] = Math.min(
        rows[i - 1][j] + 1,
        rows[i][j - 1] + 1,
        rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1),
        isSwap ? rows[i - 2][j - 2] + 1 : Infinity,
      );
    }
  }
  return rows[a.length][b.length];
}

function tagMeantBy(written: string): OwnTag | undefined {
  const name = written.toLowerCase().replace(/[-_]/g, '');
  if (FOREIGN.includes(name) || written.startsWith('ts-') || name.length > 40) return undefined;
  const distances = OWN_TAGS.map((tag) =>
    Math.min(distance(name, tag.toLowerCase()), distance(name, `rpc${tag.toLowerCase()}`)),
  );
  const least = Math.min(...distances);
  const nearest = OWN_TAGS[distances.indexOf(least)];
  return (
    SYNONYMS.get(name) ??
    (least <= (nearest.length < 6 ? 1 : nearest.length < 9 ? 2 : 3) ? nearest : undefined)
  );
}

interface WrittenTag {
  readonly name: string;
  readonly position: number;
  readonly isInDocComment: boolean;
  /** The token that follows its comment. */
  readonly next: ts.Node;
}

function tagsIn(file: ts.SourceFile): WrittenTag[] {
  const found = new Map<number, WrittenTag>();
  const visit = (node: ts.Node): void => {
    if (ts.isJSDoc(node) || ts.isJsxText(node)) return;
    if (!ts.isToken(node)) return node.getChildren(file).forEach(visit);
    const ranges = [ts.getTrailingCommentRanges, ts.getLeadingCommentRanges].flatMap(
      (commentsAt) => commentsAt(file.text, node.pos) ?? [],
    );
    for (const { pos, end } of ranges) {
      const text = file.text.slice(pos, end);
      const isInDocComment = text.startsWith('/**');
      // In other comments, one in the middle of a line is prose.
      const pattern = isInDocComment
        ? /(?<=[\s*])@([\w-]+)(?![\w/-])/g
        : /(?<=^[\s/*]*)@([\w-]+)(?![\w/-])/gm;
      for (const { index, 1: name } of text
        .replace(/`+[^`]*`+/g, (code) => ' '.repeat(code.length))
        .matchAll(pattern))
        found.set(pos + index, { name, position: pos + index, isInDocComment, next: node });
    }
  };
  visit(file);
  return [...found.values()];
}

/** Whether a comment is in front of a declaration, among its decorators and modifiers, or the first thing in its body. */
function isAtHeadOf(declaration: ts.Node, { position, next }: WrittenTag): boolean {
  const holder = holderOf(declaration);
  const { name = holder, body } = declaration as { name?: ts.Node; body?: Partial<ts.Block> };
  const opensBody = next.pos === body?.statements?.pos;
  return opensBody || (position >= holder.pos && position < name.getStart());
}

function problemOf(tag: WrittenTag, isAtExposed: boolean): Omit<Problem, 'place'> | undefined {
  const { name, isInDocComment } = tag;
  const own = ownTagNamed(name);
  const meant = own ?? tagMeantBy(name);
  // Elsewhere these are another tool's: JSDoc has a @readonly of its own.
  const isOurs = isAtExposed || (own !== undefined && own !== 'readonly') || /^r(pc|cp)/i.test(name);
  if (meant === undefined && /^rpc[A-Z]/.test(name))
    return {
      message: `@${name} means nothing to the generator`,
      suggestion: `Its tags are @${OWN_TAGS.join(', @')}.`,
    };
  if (meant === undefined || !isOurs) return undefined;
  if (own === undefined) {
    const effect = meant === 'rpcInternal' || meant === 'rpcIgnore' ? ', so clients can call this' : '';
    return {
      message: `@${name} means nothing to the generator${effect}`,
      suggestion: `Did you mean @${meant}?`,
    };
  }
  return {
    message: `@${own} has no effect ${isInDocComment ? 'here' : 'outside a /** */ comment'}`,
    suggestion:
      `Put it once in the last /** */ comment before ${HOMES[own] ?? ON_A_METHOD}. ` +
      'That comment begins its line, and comes before any decorator.',
  };
}

/**
 * Call it once everything is read.
 * @param files Those that the user named. Of any other, only what is exposed is looked at.
 * @param exposed The declarations of the marks and of the methods.
 */
export function strayTagsIn(files: readonly ts.SourceFile[], exposed: readonly ts.Node[]): Problem[] {
  const all = new Set([...files, ...exposed.map((node) => node.getSourceFile())]);
  return [...all].flatMap((file) => {
    const heads = exposed.filter((node) => node.getSourceFile() === file);
    if (isLibrary(file) || (heads.length === 0 && !/@r(pc|cp)/i.test(file.text))) return [];
    return tagsIn(file).flatMap((tag) => {
      const isAtExposed = heads.some((node) => isAtHeadOf(node, tag));
      if (isHeeded(file, tag.position) || !(isAtExposed || files.includes(file))) return [];
      const problem = problemOf(tag, isAtExposed);
      return problem === undefined ? [] : { ...problem, place: placeAt(file, tag.position) };
    });
  });
}
