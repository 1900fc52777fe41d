import { method, service, t } from 'shardrpc';
import { withStatus } from 'shardrpc/classic';

/** The service of the yfs library's own test program. */
export const RpcTest = service('yfs.RpcTest', {
  // A C++ string can hold any bytes.
  concat: method([t.bytes, t.bytes], t.bytes, { proc: 22 }),
  fast: method([t.i32], t.i32, { proc: 23 }),
  slow: method([t.i32], t.i32, { proc: 24 }),
  bigReply: method([t.i32], t.string, { proc: 25 }),
  scalars: method([t.bool, t.i8, t.u8, t.i16, t.u16, t.i32, t.u32], t.u64, { proc: 30 }),
  lengths: method([t.array(t.string)], t.map(t.string, t.i32), { proc: 31 }),
  status: method([t.u64], withStatus(t.i32), { proc: 32 }),
});
