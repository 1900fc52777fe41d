const MAX_LENGTH = 120;

/** Hands out names that a JSON pointer, a URL and a code generator can all take as they are. */
export class Names {
  /** In lower case, because generators make a file of each. */
  private readonly taken = new Set<string>();
  private readonly lastNumbers = new Map<string, number>();

  claim(wanted: string): string {
    const plain = wanted.normalize('NFKD').replace(/\p{M}/gu, '');
    const base = plain
      .replace(/[^\w.-]+/g, '_')
      .slice(0, MAX_LENGTH)
      .replace(/^(?![a-z])/i, 'T');
    let number = this.lastNumbers.get(base) ?? 1;
    let name = base;
    while (this.taken.has(name.toLowerCase())) name = base + ++number;
    this.lastNumbers.set(base, number);
    this.taken.add(name.toLowerCase());
    return name;
  }
}
