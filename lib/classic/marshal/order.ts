import { type AnyType, shapeOf } from '../../contract/shape.js';

function compareLists<T>(a: ArrayLike<T>, b: ArrayLike<T>, compareAt: (at: number) => number): number {
  for (let at = 0; at < a.length && at < b.length; at++) {
    const order = compareAt(at);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** UTF-8 sorts by code point, and in UTF-16 the surrogates come too early for that. */
function rankOf(unit: number): number {
  return unit >= 0xd800 && unit < 0xe000 ? unit + 0x10000 : unit;
}

/** Orders two valid values as `std::map` orders its keys. Collections without an order of their own are equal. */
export function compareKeys(type: AnyType, a: unknown, b: unknown): number {
  const shape = shapeOf(type);
  switch (shape.kind) {
    case 'string': {
      const [x, y] = [a as string, b as string];
      return compareLists(x, y, (at) => rankOf(x.charCodeAt(at)) - rankOf(y.charCodeAt(at)));
    }
    case 'bytes': {
      const [x, y] = [a as Uint8Array, b as Uint8Array];
      return compareLists(x, y, (at) => x[at] - y[at]);
    }
    case 'array':
    case 'tuple': {
      const [x, y] = [a as unknown[], b as unknown[]];
      return compareLists(x, y, (at) =>
        compareKeys('item' in shape ? shape.item : shape.items[at], x[at], y[at]),
      );
    }
    case 'struct': {
      const [x, y, { names, items }] = [a as Record<string, unknown>, b as Record<string, unknown>, shape];
      return compareLists(names, names, (at) => compareKeys(items[at], x[names[at]], y[names[at]]));
    }
    case 'custom':
      return compareKeys(shape.item, shape.conversion.encode(a), shape.conversion.encode(b));
    default:
      return typeof a === 'object' || a === b ? 0 : (a as number) < (b as number) ? -1 : 1;
  }
}
