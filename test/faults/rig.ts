import { method, service, t } from '../../lib/index.js';

/** Each method that takes an id first writes it to the journal, which outlives threads and processes. */
export const Rig = service('test.Rig', {
  note: method([t.string], t.string),
  /** Answers once the file `open` exists. */
  wait: method([t.string], t.string, { context: true }),
  exit: method([t.string], t.void),
  throwLater: method([t.string], t.void),
  spin: method([t.string], t.void),
  compute: method([t.i32], t.void),
  /** Takes 4 MiB more, and keeps it or not. */
  allocate: method([t.enum('objects', 'buffers'), t.bool], t.void),
  /** Needs no file descriptor. */
  thread: method([t.bool], t.i32),
});

export const Control = service('test.Control', {
  stats: method([], t.string),
  takeDescriptors: method([], t.string),
  freeDescriptors: method([], t.void),
});
