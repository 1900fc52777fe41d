/** Signatures for people to read, in a notation close to TypeScript's. */
import type { Signature } from './signature.js';

// Types that share their parts can be exponentially long when written out.
const MAX_NODES = 2000;
const MAX_DEPTH = 32;

function propertyName(name: string): string {
  return /^[\p{ID_Start}_$][\p{ID_Continue}$]*$/u.test(name) ? name : JSON.stringify(name);
}

class Notation {
  private readonly ancestors: number[] = [];
  private readonly labels = new Map<number, string>();
  private nodesLeft = MAX_NODES;

  constructor(private readonly types: Signature['types']) {}

  /** A type that contains itself gets a label: `T1 = { next?: T1 }`. */
  type(index: number): string {
    const { ancestors, labels } = this;
    if (ancestors.includes(index)) {
      if (!labels.has(index)) labels.set(index, `T${labels.size + 1}`);
      return labels.get(index)!;
    }
    if (labels.has(index)) return labels.get(index)!;
    if (--this.nodesLeft < 0 || ancestors.length === MAX_DEPTH) return '...';
    ancestors.push(index);
    const text = this.expand(index);
    ancestors.pop();
    return labels.has(index) ? `(${labels.get(index)} = ${text})` : text;
  }

  members(indexes: readonly number[], names: readonly string[] | undefined): string {
    return indexes
      .map((index, at) => {
        const { kind, of } = this.types[index];
        if (names === undefined) return this.type(index);
        return kind === 'optional'
          ? `${propertyName(names[at])}?: ${this.type(of![0])}`
          : `${propertyName(names[at])}: ${this.type(index)}`;
      })
      .join(', ');
  }

  private expand(index: number): string {
    const { kind, of = [], names = [], values = [], bare, nonEmpty, service } = this.types[index];
    const parts = (): string[] => of.map((part) => this.type(part));
    switch (kind) {
      case 'optional':
        return `${parts()[0]} | undefined`;
      case 'nullable':
        return `${parts()[0]} | null`;
      case 'tuple':
        return `[${parts().join(', ')}]`;
      case 'struct': {
        const isLive = (_: unknown, at: number): boolean => this.types[of[at]].kind !== 'retired';
        return `{ ${this.members(of.filter(isLive), names.filter(isLive))} }`.replace(/^{ +}$/, '{}');
      }
      case 'enum':
        return values.map((value) => JSON.stringify(value)).join(' | ');
      case 'union':
        return parts()
          .map((part, at) => (bare ? part : `{ type: ${JSON.stringify(names[at])}, value: ${part} }`))
          .join(' | ');
      case 'ref':
        return `ref<${service}>`;
      case 'callback':
        return `callback<(${this.members(this.types[of[0]].of ?? [], undefined)}) => ${this.type(of[1])}>`;
      default:
        return of.length === 0 ? kind : `${nonEmpty ? 'nonEmptyArray' : kind}<${parts().join(', ')}>`;
    }
  }
}

/** Such as `add(name: string, by?: i32): i32`. */
export function formatSignature(name: string, { types, args, names, result }: Signature): string {
  const notation = new Notation(types);
  return `${name}(${notation.members(args, names)}): ${notation.type(result)}`;
}

export function formatType(types: Signature['types'], index: number): string {
  return new Notation(types).type(index);
}
