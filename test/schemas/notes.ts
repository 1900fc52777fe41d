/** A contract as `gen` writes it, whose schemas come with the handlers. */
import { z } from 'zod';
import { method, service, t } from '../../lib/index.js';

export const Notes = service('test.Notes', {
  save: method([t.string, t.struct({ title: t.string }), t.bool], t.string, {
    names: ['owner', 'note', 'pinned'],
    shardBy: 0,
    validated: true,
  }),
});

export const schemas = { save: [undefined, z.object({ title: z.string().trim().min(1) }), undefined] };
export const handlers = { save: (_owner, note) => note.title };
