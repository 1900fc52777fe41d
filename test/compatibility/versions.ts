import { method, service, t } from '../../lib/index.js';

const echo = (type) => method([type], type);
const [x, y] = [t.i32, t.i32];
const around = (note) => t.struct({ id: t.i32, note, name: t.string });

/** For each method: its old form, its new form, and the arguments that a caller of each might pass. */
export const BREAKING = {
  appendRequiredArgument: [method([x], t.void), method([x, y], t.void), [1], [1, 2]],
  appendRequiredField: [echo(t.struct({ x })), echo(t.struct({ x, y })), [{ x: 1 }], [{ x: 1, y: 2 }]],
  insertField: [echo(t.struct({ y })), echo(t.struct({ x: t.optional(x), y })), [{ y: 2 }], [{ y: 2 }]],
  reorderFields: [echo(t.struct({ x, y })), echo(t.struct({ y, x })), [{ x: 1, y: 2 }], [{ x: 1, y: 2 }]],
  renameField: [echo(t.struct({ x })), echo(t.struct({ y })), [{ x: 1 }], [{ y: 1 }]],
  retireRequiredField: [
    echo(t.struct({ x, y })),
    echo(t.struct({ x, y: t.retired })),
    [{ x: 1, y: 2 }],
    [{ x: 1 }],
  ],
  reorderEnum: [echo(t.enum('a', 'b')), echo(t.enum('b', 'a')), ['a'], ['a']],
  reorderVariants: [
    echo(t.union({ x, y })),
    echo(t.union({ y, x })),
    [{ type: 'x', value: 1 }],
    [{ type: 'x', value: 1 }],
  ],
  widenArgument: [method([t.i16], t.void), method([t.i32], t.void), [1], [1]],
  widenResult: [method([], t.i32), method([], t.i64), [], []],
  makeOptional: [echo(x), echo(t.optional(x)), [1], [1]],
  swapArguments: [
    method([x, y], t.void, { names: ['from', 'to'] }),
    method([x, y], t.void, { names: ['to', 'from'] }),
    [1, 2],
    [2, 1],
  ],
  changeKey: [method([x, y], t.void, { shardBy: 0 }), method([x, y], t.void, { shardBy: 1 }), [1, 2], [1, 2]],
};

const breaking = (version) =>
  Object.fromEntries(Object.entries(BREAKING).map(([name, forms]) => [name, forms[version]]));

export const Old = service('test.Versions', {
  dropped: method([], t.void),
  /** What the handler before it got. */
  lastSeen: method([], t.string),
  argument: method([t.string], t.void, { shardBy: 0, names: ['key'] }),
  field: echo(t.array(t.struct({ x }))),
  item: echo(t.tuple(x)),
  retired: echo(around(t.optional(t.string))),
  colour: echo(t.enum('red')),
  lastColour: method([], t.enum('red')),
  shape: echo(t.union({ dot: x })),
  lastShape: method([], t.union({ dot: x })),
  ...breaking(0),
});

export const New = service('test.Versions', {
  ...breaking(1),
  lastShape: method([], t.union({ dot: x, label: t.string })),
  shape: echo(t.union({ dot: x, label: t.string })),
  lastColour: method([], t.enum('red', 'blue')),
  colour: echo(t.enum('red', 'blue')),
  retired: echo(around(t.retired)),
  item: echo(t.tuple(x, t.optional(y))),
  field: echo(t.array(t.struct({ x, y: t.optional(y) }))),
  argument: method([t.string, t.optional(x)], t.void, { shardBy: 0, names: ['name', 'count'] }),
  lastSeen: method([], t.string),
  added: method([], t.void),
});

/** Each handler notes its arguments and returns the first, with what only its own version knows filled in. */
export default function handlers({ data: version }) {
  const isNew = version === 'new';
  const results = {
    field: (points) => points.map((point) => ({ y: 9, ...point })),
    retired: (value) => ({ note: 'from the server', ...value }),
    lastColour: () => (isNew ? 'blue' : 'red'),
    lastShape: () => (isNew ? { type: 'label', value: 'a' } : { type: 'dot', value: 1 }),
  };
  let seen = [];
  const handlerOf =
    (name) =>
    (...args) => {
      seen = args;
      return name in results ? results[name](...args) : args[0];
    };
  const names = Object.keys((isNew ? New : Old).methods);
  return {
    ...Object.fromEntries(names.map((name) => [name, handlerOf(name)])),
    lastSeen: () => JSON.stringify(seen, (_, value) => (value === undefined ? 'absent' : value)),
  };
}
