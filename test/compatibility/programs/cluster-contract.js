import { method, service, t } from 'shardrpc';

const Place = t.struct({ member: t.string, slot: t.i32, fence: t.f64 });
const locate = (key) => method([key], Place, { shardBy: 0, context: true, readonly: true });

export const Ledger = service('compat.Ledger', {
  append: method([t.string, t.i32], Place, { shardBy: 0, context: true }),
  appended: method([t.string], t.array(t.i32), { shardBy: 0, readonly: true }),
  locateString: locate(t.string),
  locateBytes: locate(t.bytes),
  locateInteger: locate(t.i32),
  locateFloat: locate(t.f64),
  locateBigint: locate(t.i64),
  locateBoolean: locate(t.bool),
  locateDate: locate(t.date),
  locateEnum: locate(t.enum('red', 'green')),
});
