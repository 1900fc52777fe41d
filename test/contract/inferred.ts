/** Never run: inferred.test.ts gives it to the compiler. */
import {
  type CallContext,
  type Handlers,
  type Infer,
  type JsonValue,
  method,
  service,
  type Stub,
  t,
  type Type,
} from '../../lib/index.js';
import { Monster } from '../fixtures/flatc/monster.js';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** Compiles only if the receiver of the type gets exactly `Wanted`. */
declare function arrivesAs<Wanted>(): <T>(
  type: T,
  ...proof: Same<Infer<T>, Wanted> extends true ? [] : [never]
) => void;

arrivesAs<boolean>()(t.bool);
arrivesAs<number[]>()(t.array(t.f32));
arrivesAs<[number, number, number, number, number, number, number]>()(
  t.tuple(t.i8, t.u8, t.i16, t.u16, t.i32, t.u32, t.f64),
);
arrivesAs<[bigint, bigint, string, Uint8Array, Date, void]>()(
  t.tuple(t.i64, t.u64, t.string, t.bytes, t.date, t.void),
);
arrivesAs<Set<string>>()(t.set(t.string));
arrivesAs<Map<bigint, Date[]>>()(t.map(t.u64, t.array(t.date)));
arrivesAs<Record<string, number | null>>()(t.record(t.nullable(t.u8)));
arrivesAs<(string | undefined)[]>()(t.array(t.optional(t.string)));
arrivesAs<'on' | 2 | true>()(t.enum('on', 2, true));
arrivesAs<{ id: number; nick?: string; boss: string | null }>()(
  t.struct({ id: t.u32, nick: t.optional(t.string), boss: t.nullable(t.string) }),
);
arrivesAs<{ type: 'a'; value: number } | { type: 'b'; value: void }>()(t.union({ a: t.u8, b: t.void }));
arrivesAs<URL>()(t.custom(t.string, { encode: (url: URL) => url.href, decode: (href) => new URL(href) }));
arrivesAs<JsonValue>()(t.json);
arrivesAs<[string, ...string[]]>()(t.nonEmptyArray(t.string));
arrivesAs<Float32Array<ArrayBuffer>>()(t.typedArray(Float32Array));
arrivesAs<BigInt64Array<ArrayBuffer>>()(t.typedArray(BigInt64Array));
arrivesAs<ArrayBuffer>()(t.arrayBuffer);
arrivesAs<string | { id: number }>()(t.oneOf({ name: t.string, user: t.struct({ id: t.u32 }) }));
// @ts-expect-error -- it is no typed array
t.typedArray(DataView);
export const Samples = service('Samples', {
  put: method([t.json, t.typedArray(Float32Array), t.nonEmptyArray(t.u8)], t.void),
});
declare const samples: Stub<typeof Samples>;
declare const anyFloats: Float32Array;
void samples.put(null as unknown, anyFloats, [1]);
// @ts-expect-error -- another class
void samples.put(null, new Float64Array(), [1]);
// @ts-expect-error -- it is empty
void samples.put(null, anyFloats, []);
arrivesAs<Monster>()(t.flatbuffer(Monster));
// @ts-expect-error -- the check itself can fail
arrivesAs<number>()(t.i64);

interface Tree {
  label: string;
  children: Tree[];
  parent?: Tree;
}
const Self = t.lazy(() => Tree);
const Tree: Type<Tree> = t.struct({ label: t.string, children: t.array(Self), parent: t.optional(Self) });
arrivesAs<Tree>()(Self);
// @ts-expect-error -- the annotation must fit
export const Wrong: Type<Tree> = t.struct({ label: t.u8, children: t.array(Self) });
// @ts-expect-error -- encode must give what the wire type takes
t.custom(t.u8, { encode: (url: URL) => url.href, decode: () => new URL('') });
// @ts-expect-error -- not a type of t
t.array(String);
// @ts-expect-error -- not a generated class
t.flatbuffer(Date);
// @ts-expect-error -- a misspelt option
method([t.string], t.void, { shardby: 0 });

export const Shop = service('test.Shop', {
  add: method([t.string, t.optional(t.u32), t.optional(t.bool)], t.u32, { shardBy: 0 }),
  tag: method([t.array(t.string)], t.array(t.string)),
  pay: method([t.union({ cash: t.void, card: t.struct({ pin: t.u16 }) })], t.void),
  who: method([t.optional(t.u8)], t.string, { context: true }),
});

declare const shop: Stub<typeof Shop>;
const frozen: readonly string[] = [];

export const total: Promise<number> = shop.add('tea');
shop.add('tea', 1);
shop.add('tea', undefined, true);
(await shop.tag(frozen)).push('a result belongs to its receiver');
shop.pay({ type: 'cash' });
shop.pay({ type: 'card', value: { pin: 1 } });
shop.who();
// @ts-expect-error -- a required argument is missing
shop.add();
// @ts-expect-error -- an argument of the wrong type
shop.add('tea', 1n);
// @ts-expect-error -- optional is not nullable
shop.add('tea', null);
// @ts-expect-error -- the caller passes no context
shop.who(1, {});
// @ts-expect-error -- this variant has a value
shop.pay({ type: 'card' });
// @ts-expect-error -- no such variant
shop.pay({ type: 'cheque' });
// @ts-expect-error -- no such method
shop.remove('tea');
// @ts-expect-error -- the result is a number
export const text: Promise<string> = shop.add('tea');

type ShopHandlers = Handlers<typeof Shop>;

export const handlers = {
  add: async (name, count = 1) => name.length + count,
  tag: (tags) => (tags.sort(), frozen),
  pay: (payment) => (payment.type === 'card' ? payment.value.pin : 'a void handler may return anything'),
  who: (_, context) => context.callId,
} satisfies ShopHandlers;

export const withContext: Same<Parameters<ShopHandlers['who']>, [number | undefined, CallContext]> = true;
export const withoutContext: Same<Parameters<ShopHandlers['tag']>, [string[]]> = true;
// @ts-expect-error -- a method is missing
export const partial: ShopHandlers = { add: handlers.add };
// @ts-expect-error -- a result of the wrong type
export const wrongResult: ShopHandlers['add'] = async () => 'one';
// @ts-expect-error -- an optional argument may be undefined
export const careless: ShopHandlers['add'] = (_, count) => count + 1;
