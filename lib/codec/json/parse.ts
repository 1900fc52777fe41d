import { quote } from '../../contract/errors.js';

/** A JSON number kept as text, because a 64-bit integer would lose digits as a JavaScript number. */
export class JsonNumber {
  constructor(readonly text: string) {}
}

export type Json = null | boolean | string | JsonNumber | Json[] | JsonObject;
export type JsonObject = Map<string, Json>;

// Well above the default `maxDepth`, and well below a depth that overflows the stack.
const MAX_DEPTH = 500;

/** Throws a `SyntaxError` for what is not JSON, and a `RangeError` for a repeated key or too deep a nesting. */
export function parseJson(text: string): Json {
  // `JSON.parse` reports syntax errors, so `Parser` can assume valid JSON.
  JSON.parse(text);
  return new Parser(text).value(0);
}

class Parser {
  private readonly token = /[\s,:]*([[\]{}"]|[\w.+-]+)/y;

  constructor(private readonly text: string) {}

  value(depth: number, token = this.next()): Json {
    if (depth > MAX_DEPTH) throw new RangeError(`it nests over ${MAX_DEPTH} deep`);
    if (token === '[') {
      const items: Json[] = [];
      while ((token = this.next()) !== ']') items.push(this.value(depth + 1, token));
      return items;
    }
    if (token === '{') {
      const fields: JsonObject = new Map();
      while (this.next() !== '}') {
        const key = this.string();
        if (fields.has(key)) throw new RangeError(`an object has the key ${quote(key)} twice`);
        fields.set(key, this.value(depth + 1));
      }
      return fields;
    }
    if (token === '"') return this.string();
    return /^[-\d]/.test(token) ? new JsonNumber(token) : (JSON.parse(token) as boolean | null);
  }

  private next(): string {
    return this.token.exec(this.text)![1];
  }

  private string(): string {
    const { text, token } = this;
    const start = token.lastIndex - 1;
    let end = start + 1;
    while (text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
    token.lastIndex = end + 1;
    return JSON.parse(text.slice(start, end + 1)) as string;
  }
}
