/**
 * Unrolls the loops of `interpretTable` into a function per table. Then every property access and every call
 * of a field's codec has one target, which V8 inlines. Names reach the source only as JSON strings.
 */
import { checkObject, checkTuple } from '../checks.js';
import { within } from '../value-error.js';
import { fieldOffset, omitField, openTable } from './layout.js';
import { offsetCodec, type SlotCodec } from './slot.js';
import { absentValue, interpretTable, isOptional, layoutOf, propertyOf, type Table } from './table.js';

const HELPERS = { absentValue, checkObject, checkTuple, fieldOffset, omitField, openTable, propertyOf, within };

let canEvaluate = true;

export function tableCodec(table: Table): SlotCodec {
  if (!canEvaluate) return interpretTable(table);
  const layout = layoutOf(table);
  const constants = table.fields.map((_, at) => `const { write: write${at}, read: read${at} } = fields[${at}].codec;`);
  const source = `'use strict';
    const { ${Object.keys(HELPERS).join(', ')} } = helpers;
    ${constants.join('\n')}
    return [${writeSource(table, layout.offsets)}, ${readSource(table)}];`;
  let factory;
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- generating code is this file's job
    factory = new Function('helpers', 'fields', 'layout', source) as (
      ...args: unknown[]
    ) => Parameters<typeof offsetCodec>;
  } catch (error) {
    if (error instanceof SyntaxError) throw error;
    canEvaluate = false;
    return interpretTable(table);
  }
  return offsetCodec(...factory(HELPERS, table.fields, layout));
}

function guarded(statements: string[]): string {
  return `let field = 0;
    try {
      ${statements.map((statement, at) => `field = ${at}; ${statement}`).join('\n')}
    } catch (error) {
      throw within(error, fields[field].step);
    }`;
}

function writeSource({ form, names, fields }: Table, offsets: number[]): string {
  const check = { object: 'checkObject(value);', array: `checkTuple(value, ${fields.length});`, box: '' }[form];
  const itemAt = (at: number): string => {
    if (form !== 'object') return form === 'box' ? 'value' : `value[${at}]`;
    const name = JSON.stringify(names[at]);
    return names[at] in Object.prototype ? `propertyOf(value, ${name})` : `value[${name}]`;
  };
  const statements = fields.map(({ omissible, empty }, at) => {
    const omit = omissible ? `if (item${at} === ${empty}) omitField(writer, table, ${at}); else` : '';
    return `const item${at} = ${itemAt(at)}; ${omit} write${at}(writer, table + ${offsets[at]}, item${at});`;
  });
  return `function writeTable(writer, slot, value) {
    ${check}
    const table = layout.begin(writer, slot);
    ${guarded(statements)}
    writer.leave();
  }`;
}

function readSource(table: Table): string {
  const statements = table.fields.map(
    ({ codec }, at) => `offset = fieldOffset(view, vtable, ${at}, ${codec.size});
      item${at} = offset === 0 ? absentValue(fields[${at}]) : read${at}(reader, table + offset);`,
  );
  return `function readTable(reader, slot) {
    const table = openTable(reader, slot, ${statements.length});
    const { view, vtable } = reader;
    let ${['offset', ...statements.map((_, at) => `item${at}`)].join(', ')};
    ${guarded(statements)}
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
    else assignments.push(`${isOptional(field) ? `if (item${at} !== undefined)` : ''} value[${name}] = item${at};`);
  });
  return `const value = { ${literal.join(', ')} }; ${assignments.join('\n')} return value;`;
}
