/**
 * What Standard Schema leaves to each library: how to get a JSON Schema that has dates and the like, and how to run a
 * schema safely. A library that is not listed here works by the standard alone.
 */

type Node = Record<string, unknown>;

export interface Library {
  /** The `libraryOptions` for its JSON Schema. */
  readonly options?: Record<string, unknown>;
  /** For a schema that has no JSON Schema. */
  readonly advice: string;
  /** Runs the schema in place of the standard `validate`, if it must. */
  validatorOf?(schema: object): ((value: unknown) => Promise<unknown>) | undefined;
  /** Whether it would make a value out of `undefined` that is no default, as a coercion does. */
  mayCoerceAbsent?(schema: object): boolean;
}

/** As zod documents it for the authors of libraries. Version 3 has no `_zod`. */
interface ZodSchema {
  readonly _zod?: {
    readonly def: Node & { readonly type?: string; readonly checks?: readonly ZodSchema[] };
    readonly bag?: { readonly Class?: { readonly name: string } };
    readonly optin?: string;
  };
  safeParseAsync?(value: unknown): Promise<{ data?: unknown; error?: { issues: unknown } }>;
}

interface ValibotPart {
  readonly type: string;
  readonly class?: { readonly name: string };
  readonly default?: unknown;
  readonly literal?: unknown;
  readonly requirement?: unknown;
}

/** By the name that zod and valibot have for the type. */
const NATIVES = new Map([
  ...['bigint', 'symbol', 'function', 'undefined'].map((name) => [name, name] as const),
  ...['Date', 'Map', 'Set', 'File', 'Blob', 'Promise'].map((name) => [name.toLowerCase(), name] as const),
  ['void', 'undefined'],
]);

/** A pattern of JSON Schema has no flags, and means something else without these. */
function needsFlags(pattern: unknown): boolean {
  return pattern instanceof RegExp && /[ims]/.test(pattern.flags);
}

/** zod hides whether a default is computed. One that is would make each document differ from the last. */
function isComputed(value: unknown, again: unknown): boolean {
  const text = JSON.stringify(value);
  const mayBeTheTime = /\d{10}|\d{4}-\d\d-\d\d/.test(text);
  return (
    mayBeTheTime ||
    text !== JSON.stringify(again, (_, each: unknown) => (typeof each === 'bigint' ? '' : each))
  );
}

function annotateZod({ zodSchema, jsonSchema: node }: { zodSchema: ZodSchema; jsonSchema: Node }): void {
  const { def, bag } = zodSchema._zod!;
  const { type = '', checks = [], format, values } = def;
  const native = type === 'custom' ? bag?.Class?.name : NATIVES.get(type);
  if (native !== undefined) node['x-native'] = format === 'uint64' ? format : native;
  if (type === 'nan') node.type = 'number';
  if (type === 'literal' && (values as unknown[]).includes(undefined)) node['x-optional'] = true;
  if (type === 'literal' && (values as unknown[]).some((value) => typeof value === 'bigint'))
    node['x-native'] = 'bigint';
  if (['optional', 'default', 'prefault'].includes(type)) node['x-optional'] = true;
  if (type === 'nonoptional') delete node['x-optional'];
  const isDefault = type === 'default' || type === 'prefault';
  if (type === 'catch' || (isDefault && 'default' in node && isComputed(node.default, def.defaultValue)))
    delete node.default;
  if ([zodSchema, ...checks].some((each) => needsFlags(each._zod?.def.pattern))) {
    delete node.pattern;
    delete node.allOf;
  }
}

/** Whether a schema has a refinement or a transform, either of which may return a promise. */
function mayAwait(root: ZodSchema): boolean {
  const parts = new Set<unknown>([root]);
  for (const part of parts) {
    const def = (part as ZodSchema)._zod?.def;
    if (def === undefined && '~standard' in (part as object)) return true;
    if (def !== undefined && (def.type === 'lazy' || def.check === 'custom' || def.transform)) return true;
    const members = def ?? (part as Node);
    for (const key of Object.keys(members)) {
      // Reading a default runs the user's function.
      const value = members === def && key === 'defaultValue' ? undefined : members[key];
      if (typeof value === 'object' && value !== null) parts.add(value);
    }
  }
  return false;
}

const zod: Library = {
  options: { unrepresentable: 'any', override: annotateZod },
  advice: "Use zod 4.2 or later, and import it from 'zod' rather than 'zod/mini' or 'zod/v3'.",
  // Its `validate` first tries without awaiting. That runs an async refinement twice, and leaves the promise of the
  // first run unhandled, so that a rejection would stop the process.
  validatorOf(schema: ZodSchema) {
    if (schema.safeParseAsync === undefined || !mayAwait(schema)) return undefined;
    return async (value) => {
      const { data, error } = await schema.safeParseAsync!(value);
      return error === undefined ? { value: data } : { issues: error.issues };
    };
  },
  mayCoerceAbsent: ({ _zod }: ZodSchema) => _zod !== undefined && _zod.optin === undefined,
};

function annotateValibot(context: { valibotSchema: ValibotPart; jsonSchema: Node }): void {
  const { valibotSchema: schema, jsonSchema: node } = context;
  const { type } = schema;
  const native = schema.class?.name ?? NATIVES.get(type === 'literal' ? typeof schema.literal : type);
  if (native !== undefined) node['x-native'] = native;
  if (type === 'nan') node.type = 'number';
  if (['optional', 'exact_optional', 'nullish', 'undefinedable'].includes(type)) node['x-optional'] = true;
  if (type === 'loose_object') node.additionalProperties = {};
  if (type === 'loose_tuple') node.items = {};
  if (typeof schema.default === 'function') delete node.default;
}

const valibot: Library = {
  options: {
    errorMode: 'ignore',
    // These are rules, which as an `enum` would change the wire type.
    ignoreActions: ['value', 'values'],
    overrideSchema: annotateValibot,
    overrideAction({ valibotAction, jsonSchema }: { valibotAction: ValibotPart; jsonSchema: Node }): void {
      if (valibotAction.type === 'regex' && needsFlags(valibotAction.requirement)) delete jsonSchema.pattern;
    },
  },
  advice: 'Wrap it in toStandardJsonSchema() of @valibot/to-json-schema.',
};

const OTHER: Library = { advice: 'Its library must implement Standard JSON Schema.' };

export function libraryOf(vendor: string | undefined): Library {
  return vendor === 'zod' ? zod : vendor === 'valibot' ? valibot : OTHER;
}
