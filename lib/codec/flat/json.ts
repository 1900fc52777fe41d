import { checkJsonValue } from '../json-value.js';
import { STRUCTURE_UNITS } from '../reader.js';
import { malformed } from '../value-error.js';
import { offsetCodec } from './slot.js';
import { stringCodec } from './vectors.js';

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own message quotes the text, which may be a secret.
    throw malformed('the text of a json value is not JSON');
  }
}

/** A `t.json` is a string of JSON text. */
export const jsonCodec = offsetCodec(
  (writer, slot, value) => {
    if (checkJsonValue(value, writer, writer.maxFrameBytes) < 0) throw writer.tooLarge();
    stringCodec.write(writer, slot, JSON.stringify(value));
  },
  (reader, slot) => {
    const text = stringCodec.read(reader, slot) as string;
    reader.spend(text.length * STRUCTURE_UNITS);
    const value = parse(text);
    // The parser takes any depth, and makes `Infinity` of 1e999.
    checkJsonValue(value, reader, Infinity);
    return value;
  },
);
