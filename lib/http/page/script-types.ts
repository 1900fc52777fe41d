/** Runs in the browser: what a schema looks like to people, and a value that fits it. */
export const TYPES_SCRIPT = String.raw`
const MAX_EXAMPLE_PARTS = 2000;
const NOT_FINITE = 'shardrpc.NotFinite';
const STRING_FORMATS = { int64: 'i64', uint64: 'u64', byte: 'bytes', 'date-time': 'date' };

let schemas = {};

const nameOf = (schema) => schema.$ref?.split('/').at(-1);
const variantsOf = (schema) => (schema.anyOf ?? schema.oneOf)?.filter((each) => nameOf(each) !== NOT_FINITE);
const keyOf = (name) => (/^[\p{ID_Start}_$][\p{ID_Continue}$]*$/u.test(name) ? name : JSON.stringify(name));
const fieldsOf = ({ properties, required = [] }) =>
  Object.entries(properties).map(([name, schema]) => ({ name, schema, isRequired: required.includes(name) }));
const labelOf = ({ name, isRequired }) => keyOf(name) + (isRequired ? '' : '?');
const membersOf = (schema) => fieldsOf(schema).map((field) => labelOf(field) + ': ' + notation(field.schema)).join(', ');

function notation(schema) {
  if (schema.$ref) return nameOf(schema);
  if (variantsOf(schema)) return variantsOf(schema).map(notation).join(' | ');
  if (schema.enum) return schema.enum.map((value) => JSON.stringify(value)).join(' | ');
  if (Array.isArray(schema.type)) return schema.type.map((type) => notation({ ...schema, type })).join(' | ');
  switch (schema.type) {
    case 'string':
      return STRING_FORMATS[schema.format] ?? 'string';
    case 'array':
      if (!schema.items) return '[' + (schema.prefixItems ?? []).map(notation).join(', ') + ']';
      return notation(schema.items).replace(/^.* \| .*$/s, '($&)') + '[]';
    case 'object':
      if (!schema.properties) return 'Record<string, ' + notation(schema.additionalProperties) + '>';
      return '{ ' + membersOf(schema) + ' }';
    default:
      return schema.type ?? 'unknown';
  }
}

/** The names of the components that these schemas lead to. */
function namesIn(roots) {
  const names = new Set();
  const queue = [...roots];
  for (const schema of queue) {
    const name = nameOf(schema);
    if (name !== undefined && !names.has(name)) queue.push(schemas[name]), names.add(name);
    const parts = [variantsOf(schema), schema.prefixItems, schema.items, schema.additionalProperties];
    for (const part of [...parts.flat(), ...Object.values(schema.properties ?? {})]) if (part) queue.push(part);
  }
  return [...names];
}

/** It is undefined where only a type that contains itself would do. */
function exampleOf(schema, outer = [], budget = { parts: MAX_EXAMPLE_PARTS }) {
  const inner = (part) => exampleOf(part, [...outer, schema.$ref], budget);
  if (--budget.parts < 0) return undefined;
  if (schema.$ref) return outer.includes(schema.$ref) ? undefined : inner(schemas[nameOf(schema)]);
  if (variantsOf(schema)) return variantsOf(schema).reduce((found, each) => (found === undefined ? inner(each) : found), undefined);
  if (schema.enum) return schema.enum[0];
  switch ([schema.type].flat()[0]) {
    case 'string':
      return schema.format === 'date-time' ? new Date().toISOString() : schema.pattern ? '0' : '';
    case 'array':
      return schema.items ? [inner(schema.items)].filter((item) => item !== undefined) : (schema.prefixItems ?? []).map(inner);
    case 'object': {
      const fields = schema.properties ? fieldsOf(schema).filter(({ isRequired }) => isRequired) : [];
      const entries = fields.map((field) => [field.name, inner(field.schema)]);
      return entries.some(([, value]) => value === undefined) ? undefined : Object.fromEntries(entries);
    }
    case 'boolean':
      return false;
    case 'null':
      return null;
    default:
      return 0;
  }
}
`;
