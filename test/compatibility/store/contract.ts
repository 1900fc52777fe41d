// The service whose data is in the store of format 1. It must stay as it is.
import { method, service, t } from '../../../lib/index.js';

export class Refused extends Error {}

export const Note = t.struct({ text: t.string, at: t.date, amount: t.i64, tags: t.array(t.string) });

const keyed = (args, result, options) => method([t.string, ...args], result, { shardBy: 0, ...options });

export const Notebook = service(
  'fixture.Notebook',
  {
    count: keyed([], t.u32),
    write: keyed([t.string, Note], t.u32),
    post: keyed([t.string, t.string, t.optional(t.f64)], t.void),
    withdraw: keyed([t.string], t.void),
    receive: keyed([t.string], t.void, { internal: true }),
    refuse: keyed([], t.void),
    state: keyed([], t.struct({ count: t.u32, inbox: t.optional(t.array(t.string)) }), { readonly: true }),
    notes: keyed([], t.array(t.tuple(t.string, Note)), { readonly: true }),
  },
  { errors: [Refused] },
);

export const ODD_KEY = 'a\0b\x01\u{1f600}';
export const NOTE = { text: 'caf\xe9', at: new Date(1e12), amount: -(2n ** 62n), tags: ['x', ''] };
