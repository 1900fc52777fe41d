import { method, service, t } from '../../lib/index.js';

export class Rejected extends Error {}

export const Entry = t.struct({ client: t.u32, serial: t.u32 });
export const Receipt = t.struct({ from: t.string, position: t.u32 });
export const Counts = t.struct({ entries: t.u32, receipts: t.u32 });
export const Note = t.struct({ to: t.string, delayMs: t.optional(t.u32), isRejected: t.bool });

const keyed = (args, result, options) => method([t.string, ...args], result, { shardBy: 0, ...options });

/** Each key numbers its entries from 1, and tells another key of each, which keeps a receipt. */
export const Journal = service(
  'test.Journal',
  {
    append: keyed([Entry, Note], t.u32),
    /** Returns the text, which so is in the call's record and in its reply. */
    sign: keyed([t.string], t.string),
    receive: keyed([Receipt], t.void, { internal: true }),
    counts: keyed([], Counts, { readonly: true }),
    entries: keyed([t.u32], t.array(Entry), { readonly: true }),
    receipts: keyed([t.u32], t.array(Receipt), { readonly: true }),
  },
  { errors: [Rejected] },
);

export const Control = service('test.JournalControl', { undelivered: method([], t.u32) });
