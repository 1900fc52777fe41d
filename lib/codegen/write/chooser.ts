import type { Variant } from '../model.js';
import { access, indent, isShort, key, literal } from './text.js';

const TEST_ORDER = ['value', 'typeof', 'instanceof', 'array', 'property', 'elimination'];

/** The function that says which variant a value is. */
export function chooserOf(variants: readonly Variant[]): string {
  const [first] = variants;
  const property = first.test.by === 'value' ? first.test.property : undefined;
  const read = (name: string): string => access(`(value as { ${key(name)}: string })`, name);
  if (
    property !== undefined &&
    variants.every(
      ({ name, test }) =>
        test.by === 'value' &&
        test.property === property &&
        test.values.length === 1 &&
        test.values[0] === name,
    )
  ) {
    return `(value: unknown) => ${read(property)}`;
  }
  const rank = ({ test }: Variant): number =>
    TEST_ORDER.indexOf(test.by === 'value' && test.property !== undefined ? 'property' : test.by);
  const lines = variants
    .toSorted((a, b) => rank(a) - rank(b))
    .map(({ name, test }) => {
      const result = `return ${literal(name)};`;
      if (test.by === 'value') {
        const subject =
          test.property === undefined
            ? 'value'
            : access(`(value as { ${key(test.property)}: unknown })`, test.property);
        const tests = test.values.map((value) => `${subject} === ${literal(value)}`);
        const line = tests.join(' || ');
        return `if (${isShort(line) ? line : `\n${indent(tests.join(' ||\n'))}\n`}) ${result}`;
      }
      if (test.by === 'typeof') return `if (typeof value === ${literal(test.name)}) ${result}`;
      if (test.by === 'instanceof') return `if (value instanceof ${test.name}) ${result}`;
      return test.by === 'array' ? `if (Array.isArray(value)) ${result}` : result;
    });
  if (variants.every(({ test }) => test.by !== 'elimination'))
    lines.push("throw new TypeError('it is no member of its union');");
  return `(value: unknown) => {\n${indent(lines.join('\n'))}\n}`;
}
