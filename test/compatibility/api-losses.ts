/**
 * Finds what one API report has and a later one lacks. It compares syntax, so that it also sees into generic types.
 * A later report may add names, members, overloads, optional parameters and alternatives of a union. It may rename
 * parameters and the types that are not exported, and move members between an interface and its parents.
 */
import ts from 'typescript';

const EXPORTED = 'Exported declarations';
const REACHED = 'Declarations that those reach';

class Report {
  /** The body of each section, by its title. */
  sections;
  /** The statements that declare each name. */
  exported;
  #reached;

  constructor(text) {
    const [, ...sections] = text.replaceAll('\r\n', '\n').split(/^## /m);
    this.sections = new Map(sections.map((section) => /(.*)\n([^]*)/.exec(section).slice(1)));
    [this.exported, this.#reached] = [EXPORTED, REACHED].map((title) => {
      const source = ts.createSourceFile(
        'api.d.ts',
        this.sections.get(title) ?? '',
        ts.ScriptTarget.Latest,
        true,
      );
      return byName(source.statements.map((node) => node.declarationList?.declarations[0] ?? node));
    });
  }

  linesOf(title) {
    return (this.sections.get(title) ?? '').split('\n').filter((line) => line !== '');
  }

  /** The declarations behind a type that users cannot name. */
  hiddenBehind(node) {
    const name = node.typeName ?? node.exprName;
    return name && this.#reached.get(name.getText());
  }

  /** Replaces the name of such a type by what it stands for, unless it is generic or overloaded. */
  expand(node) {
    if (ts.isParenthesizedTypeNode(node)) return this.expand(node.type);
    const [only, ...others] = this.hiddenBehind(node) ?? [];
    if (only === undefined || others.length > 0 || only.typeParameters !== undefined) return node;
    return ts.isTypeAliasDeclaration(only) ? this.expand(only.type) : only;
  }

  alternativesOf(node) {
    const type = this.expand(node);
    return ts.isUnionTypeNode(type) ? type.types.flatMap((each) => this.alternativesOf(each)) : [type];
  }

  /** Own and inherited members. A parent that the report does not describe counts as one member. */
  membersOf(node) {
    const parents = (node.heritageClauses ?? []).flatMap((clause) => clause.types);
    return [...node.members, ...parents.flatMap((parent) => this.#inheritedFrom(parent))];
  }

  #inheritedFrom(parent) {
    const name = (parent.expression ?? parent.typeName).getText();
    if (name === 'Omit' || name === 'Pick') {
      const [type, keys] = parent.typeArguments;
      const listed = this.alternativesOf(keys).map((key) => key.literal?.text);
      return this.#inheritedFrom(type).filter(
        (member) => listed.includes(nameOf(member)) === (name === 'Pick'),
      );
    }
    const declared = (this.exported.get(name) ?? this.#reached.get(name))?.find(ts.isInterfaceDeclaration);
    return declared === undefined ? [parent] : this.membersOf(declared);
  }
}

function nameOf(node) {
  return (node.name ?? node.expression)?.getText() ?? ts.SyntaxKind[node.kind];
}

function byName(nodes) {
  const groups = new Map();
  for (const node of nodes) groups.set(nameOf(node), [...(groups.get(nameOf(node)) ?? []), node]);
  return groups;
}

/** The parts of a node, without the name that a declaration or a parameter gives itself. */
function partsOf(node) {
  const parts = [];
  node.forEachChild(
    (part) => void ((part !== node.name || ts.isTypeParameterDeclaration(node)) && parts.push(part)),
  );
  return parts;
}

const isOptional = (parameter) => (parameter.questionToken ?? parameter.dotDotDotToken) !== undefined;

/** Each method returns the paths of what is lost. */
class Comparison {
  #old;
  #now;
  /** The pairs of nodes on the way to the present one. Meeting one again ends the descent into a recursive type. */
  #open = new Set();

  constructor(old, now) {
    [this.#old, this.#now] = [old, now];
  }

  ofNames(old, now, prefix) {
    return [...old].flatMap(([name, nodes]) => this.#ofChoices(nodes, now.get(name) ?? [], prefix + name));
  }

  /** Each overload or alternative needs one that keeps it. */
  #ofChoices(old, now, path) {
    return old.flatMap((node) => {
      const losses = now.map((candidate) => this.#ofNode(node, candidate, path));
      if (losses.some((lost) => lost.length === 0)) return [];
      return losses.length === 1 ? losses[0] : [path];
    });
  }

  #ofNode(old, now, path) {
    const pair = [old, now].map((node) => `${node.parent.kind} ${node.kind} ${node.pos} ${node.end}`).join();
    if (this.#open.has(pair)) return [];
    this.#open.add(pair);
    const [before, after] = [this.#old.alternativesOf(old), this.#now.alternativesOf(now)];
    const isPlain = before.length === 1 && after.length === 1;
    const lost = isPlain ? this.#ofShape(before[0], after[0], path) : this.#ofChoices(before, after, path);
    this.#open.delete(pair);
    return lost;
  }

  #ofShape(old, now, path) {
    const [oldHidden, nowHidden] = [this.#old.hiddenBehind(old), this.#now.hiddenBehind(now)];
    if (oldHidden && nowHidden)
      return [
        ...this.#ofList(old.typeArguments, now.typeArguments, path),
        ...this.#ofChoices(oldHidden, nowHidden, path),
      ];
    if (old.members && now.members && !ts.isMappedTypeNode(old))
      return [
        ...this.#ofList(old.typeParameters, now.typeParameters, path),
        ...this.ofNames(byName(this.#old.membersOf(old)), byName(this.#now.membersOf(now)), `${path}.`),
      ];
    if (old.kind !== now.kind || old.operator !== now.operator || old.text !== now.text) return [path];
    const added = now.parameters?.slice(old.parameters.length).filter(isOptional) ?? [];
    return this.#ofList(
      partsOf(old),
      partsOf(now).filter((part) => !added.includes(part)),
      path,
    );
  }

  #ofList(old = [], now = [], path) {
    return old.length === now.length ? old.flatMap((node, at) => this.#ofNode(node, now[at], path)) : [path];
  }
}

/** The lost names and flags, as `section: name`, and the lost or changed signatures, as `Type.member`. */
export function apiLosses(oldText, nowText) {
  const [old, now] = [new Report(oldText), new Report(nowText)];
  const withoutAlias = (line) => line.replace(/ = .*/, '');
  const names = [...old.sections.keys()]
    .filter((title) => title !== EXPORTED && title !== REACHED)
    .flatMap((title) => {
      // A type may become a value too, and a flag may gain a short form or become repeatable.
      const kept = now
        .linesOf(title)
        .map(withoutAlias)
        .flatMap((line) => [
          line,
          `type ${line}`,
          line.replace(/, -\w/, ''),
          line.replace(' (repeatable)', ''),
        ]);
      return old
        .linesOf(title)
        .map(withoutAlias)
        .filter((line) => !kept.includes(line))
        .map((line) => `${title}: ${line}`);
    });
  return [...new Set([...names, ...new Comparison(old, now).ofNames(old.exported, now.exported, '')])];
}
