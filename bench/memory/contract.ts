import { method, service, t } from 'shardrpc';

export const MIB = 2 ** 20;

const METHODS = {
  echo: method([t.bytes], t.bytes),
  /** Takes a large request. */
  upload: method([t.bytes], t.void),
  /** Gives a large reply. */
  download: method([], t.bytes),
};

export const Mounted = service('bench.Mounted', METHODS);
export const Bound = service('bench.Bound', METHODS);
