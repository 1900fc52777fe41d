/**
 * How data comes from the database: each row as one text of numbers and base64, with commas between. So one statement
 * can give rows of any kind, and no type parser or setting of the session has a say.
 */
import { Buffer } from 'node:buffer';
import type { Octets } from '../octets.js';

const NULL = '-';

export const base64 = (column: string): string => `encode(${column}, 'base64')`;

/** The SQL of a line. Each field is a number, or from `base64`. */
export function lineOf(...fields: string[]): string {
  return `array_to_string(ARRAY[${fields.map((field) => `(${field})::text`).join(', ')}], ',', '${NULL}')`;
}

/** Each method takes the next field. */
export class Line {
  private readonly fields: string[];
  private at = 0;

  constructor(line: string) {
    this.fields = line.split(',');
  }

  integer(): number {
    return Number(this.fields[this.at++]);
  }

  octets(): Octets {
    return Buffer.from(this.fields[this.at++], 'base64').toString('latin1');
  }

  text(): string {
    return Buffer.from(this.fields[this.at++], 'base64').toString();
  }

  /** Takes the next field if it is null, and otherwise leaves it. */
  skipNull(): boolean {
    if (this.fields[this.at] !== NULL) return false;
    this.at++;
    return true;
  }
}
