import { method, service, t } from 'shardrpc';

const ARGUMENTS = [t.u32, t.u64] as const;
const BY_LOCK = { shardBy: 1, names: ['client', 'lock'] };

/** The lock service of the yfs labs. */
export const Locks = service('yfs.Locks', {
  /** Waits until the lock is free. */
  acquire: method(ARGUMENTS, t.i32, { ...BY_LOCK, proc: 0x7001, context: true }),
  release: method(ARGUMENTS, t.i32, { ...BY_LOCK, proc: 0x7002 }),
  /** How often the lock was acquired. */
  stat: method(ARGUMENTS, t.i32, { ...BY_LOCK, proc: 0x7003, readonly: true }),
});
