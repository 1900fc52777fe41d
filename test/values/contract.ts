import { method, service, t } from '../../lib/index.js';

const echo = (type) => method([type], type, { names: ['value'], readonly: true });

export const Lookup = t.oneOf({ byId: t.struct({ id: t.u32 }), byEmail: t.struct({ email: t.string }) });

/** It has no code, so a shard can rebuild it. */
export const plainMethods = () => ({
  json: echo(t.json),
  maybe: echo(t.optional(t.json)),
  lookup: echo(Lookup),
  some: echo(t.nonEmptyArray(t.string)),
  none: method([], t.nonEmptyArray(t.string)),
  dates: method([], t.array(t.date)),
  dateStream: method([], t.stream(t.date)),
});

export const Values = service('test.Values', {
  ...plainMethods(),
  floats: echo(t.typedArray(Float32Array)),
  memory: echo(t.arrayBuffer),
});
