import type { TypeNode } from '../../contract/signature.js';

function objectOf(entries: readonly (readonly [key: string, json: string])[]): string {
  return `{${entries.map(([key, json]) => `${JSON.stringify(key)}:${json}`).join(',')}}`;
}

function arrayOf(items: readonly string[]): string {
  return `[${items.join(',')}]`;
}

/** A value as one line of JSON, in the form that `JsonReader` takes. */
export function writeJson(types: readonly TypeNode[], index: number, value: unknown): string {
  if (value === undefined || value === null) return 'null';
  const { kind, of = [], names = [], bare, service } = types[index];
  const part = (at: number, item: unknown): string => writeJson(types, of[at], item);
  switch (kind) {
    case 'f32':
    case 'f64':
      if (Object.is(value, -0)) return '-0';
      return JSON.stringify(Number.isFinite(value) ? value : (value as number).toString());
    case 'i64':
    case 'u64':
      return `"${value as bigint}"`;
    case 'bytes':
      return `"${Buffer.from(value as Uint8Array).toString('base64')}"`;
    case 'optional':
    case 'nullable':
      return part(0, value);
    case 'array':
    case 'set':
      return arrayOf(Array.from(value as Iterable<unknown>, (item) => part(0, item)));
    case 'tuple':
      return arrayOf(of.map((_, at) => part(at, (value as unknown[])[at])));
    case 'record':
      return objectOf(Object.entries(value).map(([key, item]) => [key, part(0, item)]));
    case 'map': {
      const entries = [...(value as Map<unknown, unknown>)];
      return types[of[0]].kind === 'string'
        ? objectOf(entries.map(([key, item]) => [key as string, part(1, item)]))
        : arrayOf(entries.map((pair) => arrayOf(pair.map((item, at) => part(at, item)))));
    }
    case 'struct': {
      const fields = new Map<string, unknown>(Object.entries(value));
      return objectOf(
        names.flatMap((name, at) =>
          fields.get(name) === undefined ? [] : [[name, part(at, fields.get(name))] as const],
        ),
      );
    }
    case 'union': {
      const variant = value as { type: string; value: unknown };
      const json = part(names.indexOf(variant.type), variant.value);
      return bare ? json : `{"type":${JSON.stringify(variant.type)},"value":${json}}`;
    }
    case 'ref':
      return JSON.stringify(`<ref ${service}>`);
    case 'callback':
    case 'stream':
      return `"<${kind}>"`;
    default:
      return JSON.stringify(value);
  }
}

/** The same for many values of one type. */
export function jsonWriterOf(types: readonly TypeNode[], index: number): (value: unknown) => string {
  return (value) => writeJson(types, index, value);
}
