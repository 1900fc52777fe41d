import { method, service, t } from 'shardrpc';
import { withStatus } from 'shardrpc/classic';

export const ClassicValue = t.struct({
  bool: t.bool,
  integers: t.tuple(t.i8, t.u8, t.i16, t.u16, t.i32, t.u32, t.i64, t.u64),
  string: t.string,
  bytes: t.bytes,
  array: t.array(t.string),
  map: t.map(t.string, t.i32),
});

const methodsFrom = (proc) => ({
  echo: method([ClassicValue], ClassicValue, { proc }),
  status: method([t.i32], withStatus(t.string), { proc: proc + 1 }),
  fail: method([], t.i32, { proc: proc + 2 }),
  append: method([t.string, t.i32], t.i32, { proc: proc + 3, shardBy: 0 }),
  appended: method([t.string], t.array(t.i32), { proc: proc + 4, shardBy: 0 }),
});

/** A server has each proc once, so the bound object and the mounted one have different numbers. */
export const CLASSIC = {
  bound: service('compat.ClassicBound', methodsFrom(0x100)),
  mounted: service('compat.ClassicMounted', methodsFrom(0x200)),
};

export const WrongClassic = service('compat.WrongClassic', {
  missing: method([], t.i32, { proc: 0x300 }),
  tooShort: method([], t.i32, { proc: 0x101 }),
});
