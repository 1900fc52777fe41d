/** How data goes to the database: as one binary array for each column, and never in the text of a statement. */
import { Buffer } from 'node:buffer';
import type { Octets } from '../octets.js';

export type Column<Item> =
  | { readonly type: 'bytea'; readonly of: (item: Item) => Octets | undefined }
  | { readonly type: 'bigint'; readonly of: (item: Item) => number | undefined };

export type Columns<Item> = Readonly<Record<string, Column<Item>>>;

const ELEMENT_OIDS = { bytea: 17, bigint: 20 };
const HEADER_BYTES = 20;
const NULL_LENGTH = -1;
// Up to this length, a loop is faster than a call out of JavaScript.
const LOOPED_BYTES = 64;

export function utf8(text: string): Octets {
  return /[\u0080-\uffff]/.test(text) ? Buffer.from(text).toString('latin1') : text;
}

export const bytes = <Item>(of: (item: Item) => Octets | undefined): Column<Item> => ({ type: 'bytea', of });

export const integer = <Item>(of: (item: Item) => number | undefined): Column<Item> => ({
  type: 'bigint',
  of,
});

/** PostgreSQL's `text` cannot hold a NUL, and its order depends on a locale. */
export function text<Item>(of: (item: Item) => string | undefined): Column<Item> {
  return bytes((item) => {
    const value = of(item);
    return value === undefined ? undefined : utf8(value);
  });
}

/** The columns of something inside an item. */
export function inside<Item, Inner>(pick: (item: Item) => Inner, columns: Columns<Inner>): Columns<Item> {
  return Object.fromEntries(
    Object.entries(columns).map(([name, { type, of }]) => [
      name,
      { type, of: (item: Item) => of(pick(item)) } as Column<Item>,
    ]),
  );
}

export const namesOf = (columns: Columns<never>): string => Object.keys(columns).join(', ');

/** The table `p`, whose column `n` counts the items from 1. `arrayOf` gives the SQL of each column's array. */
export function unnest(columns: Columns<never>, arrayOf: (name: string, at: number) => string): string {
  const arrays = Object.keys(columns).map(arrayOf).join(', ');
  return `unnest(${arrays}) WITH ORDINALITY AS p(${namesOf(columns)}, n)`;
}

/** In the format of `array_recv`. */
export function arrayOf<Item>({ type, of }: Column<Item>, items: readonly Item[]): Buffer {
  const values = items.map((item) => of(item));
  let size = HEADER_BYTES + 4 * values.length;
  for (const value of values) size += typeof value === 'number' ? 8 : (value?.length ?? 0);
  const array = Buffer.allocUnsafe(size);
  const [dimensions, mayHaveNulls, lowerBound] = [1, 1, 1];
  let at = 0;
  for (const word of [dimensions, mayHaveNulls, ELEMENT_OIDS[type], values.length, lowerBound])
    at = array.writeInt32BE(word, at);
  for (const value of values) {
    if (value === undefined) {
      at = array.writeInt32BE(NULL_LENGTH, at);
    } else if (typeof value === 'number') {
      at = array.writeInt32BE(8, at);
      at = array.writeInt32BE(Math.floor(value / 2 ** 32), at);
      at = array.writeUInt32BE(Math.floor(value) >>> 0, at);
    } else {
      at = array.writeInt32BE(value.length, at);
      if (value.length > LOOPED_BYTES) at += array.write(value, at, 'latin1');
      else for (let index = 0; index < value.length; index++) array[at++] = value.charCodeAt(index);
    }
  }
  return array;
}
