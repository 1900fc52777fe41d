import { quote } from '../../contract/errors.js';

/** A number as it was written, since only its type says how many digits count. */
export class JsonNumber {
  constructor(readonly text: string) {}
}

export type Json = null | boolean | string | JsonNumber | Json[] | JsonObject;
export type JsonObject = Map<string, Json>;

// Well above what a server takes by default, and well below what the stack does.
const MAX_DEPTH = 500;

/** Throws a `SyntaxError` for what is not JSON, and a `RangeError` for a repeated key or a runaway depth. */
export function parseJson(text: string): Json {
  // It finds the faults and words them, so that the parser below meets none.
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
