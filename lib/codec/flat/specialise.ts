/**
 * Unrolls the loops of `interpretTable` into a function per table. Then every property access and every call
 * of a field's codec has one target, which V8 inlines. Names reach the source only as JSON strings.
 */
import { checkTuple } from '../checks.js';
import type { PayloadCodec } from '../format.js';
import { checkObject, isDistinctive, propertyOf, structCheck } from '../objects.js';
import { align8 } from '../region.js';
import { within } from '../value-error.js';
import { PAYLOAD_START } from '../writer.js';
import { fieldOffset, omitField, openTable, type TableLayout } from './layout.js';
import { offsetCodec, flatBufferCodec, type SlotCodec } from './slot.js';
import { absentValue, interpretTable, isOptional, layoutOf, type Table } from './table.js';

const HELPERS = {
  absentValue,
  checkObject,
  checkTuple,
  fieldOffset,
  omitField,
  openTable,
  propertyOf,
  within,
};

// Well inside the smallest frame, so that a root's fixed part needs no check of the writer's capacity.
const MAX_FIXED_ROOT_BYTES = 1024;

let canEvaluate = true;

/** From now on tables are interpreted. */
export function forbidEval(): void {
  canEvaluate = false;
}

export function tableCodec(table: Table): SlotCodec {
  const layout = layoutOf(table);
  const write = `function writeTable(writer, slot, value) {
    ${valueCheckSource(table)}
    const table = layout.begin(writer, slot);
    ${writeFieldsSource(table, layout)}
    writer.leave();
  }`;
  const functions = evaluate<Parameters<typeof offsetCodec>>(table, layout, [write, readTableSource(table)]);
  return functions === undefined ? interpretTable(table) : offsetCodec(...functions);
}

/**
 * The codec of a payload with this table as its root. Every such payload that shardrpc writes begins with the same
 * 32-bit words: the root's offset and its vtable. So the encoder stores constants, and a decoder that finds them need
 * not verify the table. A payload that begins otherwise goes to the general decoder.
 */
export function rootCodec(table: Table): PayloadCodec {
  const general = flatBufferCodec(tableCodec(table));
  const layout = layoutOf(table);
  const prefix = layout.rootPrefix();
  const size = prefix[0] + layout.size;
  if (size > MAX_FIXED_ROOT_BYTES) return general;
  const onlyScalars = table.fields.every(({ codec }) => codec.scalar || codec.size === 0);
  const words = Array.from(
    { length: align8(size) / 4 },
    (_, at) => `words[${PAYLOAD_START / 4 + at}] = ${prefix[at] ?? 0};`,
  );
  const encode = `function encode(writer, value) {
    ${valueCheckSource(table)}
    const { words } = writer.region;
    ${words.join(' ')}
    writer.end = ${PAYLOAD_START + (onlyScalars ? align8(size) : size)};
    const table = ${PAYLOAD_START + prefix[0]};
    ${onlyScalars ? writeFieldsSource(table, layout) : `writer.enter(); ${writeFieldsSource(table, layout)} writer.align(8);`}
  }`;
  const prefixDiffers = prefix.map((word, at) => `words[first + ${at}] !== ${word}`).join(' || ');
  const reads = layout.offsets.map((offset, at) => `item${at} = read${at}(reader, table + ${offset});`);
  const decode = `function decode(reader) {
    const { start, region: { words } } = reader;
    const first = start >> 2;
    if (reader.end - start < ${size} || (start & 3) !== 0 || ${prefixDiffers}) return general.decode(reader);
    const table = start + ${prefix[0]};
    ${onlyScalars ? '' : 'reader.enter();'}
    ${declarationsSource(table)}
    ${withErrorPath(reads)}
    ${returnSource(table)}
  }`;
  const functions = evaluate<[PayloadCodec['encode'], PayloadCodec['decode']]>(
    table,
    layout,
    [encode, decode],
    general,
  );
  return functions === undefined ? general : { encode: functions[0], decode: functions[1] };
}

/** Compiles the source of these functions, and returns them in an array, or `undefined` where `eval` is forbidden. */
function evaluate<T>(
  { names, fields }: Table,
  layout: TableLayout,
  functions: string[],
  general?: PayloadCodec,
): T | undefined {
  if (!canEvaluate) return undefined;
  const constants = fields.map(
    (_, at) => `const { write: write${at}, read: read${at} } = fields[${at}].codec;`,
  );
  const source = `'use strict';
    const { ${Object.keys(HELPERS).join(', ')} } = helpers;
    ${constants.join('\n')}
    return [${functions.join(', ')}];`;
  let factory;
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- generating code is this file's job
    factory = new Function('helpers', 'checkStruct', 'fields', 'layout', 'general', source) as (
      ...args: unknown[]
    ) => T;
  } catch (error) {
    if (error instanceof SyntaxError) throw error;
    canEvaluate = false;
    return undefined;
  }
  return factory(HELPERS, structCheck(names), fields, layout, general);
}

/** Wraps one statement per field, so that an error gets the failing field's step in its path. */
function withErrorPath(statements: string[], onError = ''): string {
  return `let field = 0;
    try {
      ${statements.map((statement, at) => `field = ${at}; ${statement}`).join('\n')}
    } catch (error) {
      ${onError}
      throw within(error, fields[field].step);
    }`;
}

function valueCheckSource({ form, fields }: Table): string {
  const object = "if ('then' in checkObject(value)) checkStruct(value);";
  return { object, array: `checkTuple(value, ${fields.length});`, box: '' }[form];
}

function declarationsSource({ fields }: Table): string {
  return fields.map((_, at) => `let item${at};`).join(' ');
}

function writeFieldsSource(table: Table, { offsets }: TableLayout): string {
  const { form, names, fields } = table;
  const itemAt = (at: number): string => {
    if (form !== 'object') return form === 'box' ? 'value' : `value[${at}]`;
    const name = JSON.stringify(names[at]);
    return names[at] in Object.prototype ? `propertyOf(value, ${name})` : `value[${name}]`;
  };
  const statements = fields.map(({ omissible, empty }, at) => {
    const omit = omissible ? `if (item${at} === ${empty}) omitField(writer, table, ${at}); else` : '';
    return `item${at} = ${itemAt(at)}; ${omit} write${at}(writer, table + ${offsets[at]}, item${at});`;
  });
  if (form !== 'object') return `${declarationsSource(table)} ${withErrorPath(statements)}`;
  // `checkStruct` accepts an object that has a distinctive field, so it runs only if none was found, or one failed.
  const absent = names.flatMap((name, at) => (isDistinctive(name) ? [`item${at} === undefined`] : []));
  return `${declarationsSource(table)}
    ${withErrorPath(statements, 'checkStruct(value);')}
    if (${[...absent, 'Object.getPrototypeOf(value) !== Object.prototype'].join(' && ')}) checkStruct(value);`;
}

function readTableSource(table: Table): string {
  const statements = table.fields.map(
    ({ codec }, at) => `offset = fieldOffset(view, vtable, ${at}, ${codec.size});
      item${at} = offset === 0 ? absentValue(fields[${at}]) : read${at}(reader, table + offset);`,
  );
  return `function readTable(reader, slot) {
    const table = openTable(reader, slot, ${statements.length});
    const { view, vtable } = reader;
    let offset;
    ${declarationsSource(table)}
    ${withErrorPath(statements)}
    reader.leave();
    ${returnSource(table)}
  }`;
}

function returnSource({ form, names, fields }: Table): string {
  if (form === 'box') return 'return item0;';
  if (form === 'array') return `return [${fields.map((_, at) => `item${at}`).join(', ')}];`;
  // A literal up to the first optional field, then assignments, which keeps the order of the properties.
  const firstOptional = fields.findIndex(isOptional);
  const literal: string[] = [];
  const assignments: string[] = [];
  fields.forEach((field, at) => {
    const name = JSON.stringify(names[at]);
    if (firstOptional < 0 || at < firstOptional) literal.push(`${name}: item${at}`);
    else
      assignments.push(
        `${isOptional(field) ? `if (item${at} !== undefined)` : ''} value[${name}] = item${at};`,
      );
  });
  return `const value = { ${literal.join(', ')} }; ${assignments.join('\n')} return value;`;
}
