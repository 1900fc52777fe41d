/** Never run: inferred.test.ts gives it to the compiler. */
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import * as v from 'valibot';
import { z } from 'zod';
import { type Client, implement, method, type RpcError, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';

declare const client: Client;
declare const error: RpcError;

const User = z.object({
  id: z.string().brand<'UserId'>(),
  role: z.enum(['user', 'admin']).default('user'),
  tags: z.string().transform((text) => text.split(',')),
});
const Page = toStandardJsonSchema(v.optional(v.object({ size: v.optional(v.number(), 20) }), {}));

const Users = service('Users', {
  save: method([t.schema(User)], t.void, { shardBy: [0, 'id'] }),
  list: method([t.string, t.schema(Page)], t.array(t.schema(User)), { shardBy: 0 }),
  nested: method([t.struct({ note: t.schema(z.string().default('')) })], t.void, { shardBy: [0, 'note'] }),
});

const users = client.get(Users);
await users.save({ id: 'a', tags: 'x,y' });
// @ts-expect-error The caller passes the input.
await users.save({ id: 'a', tags: ['x'] });
(await users.list('a')) satisfies z.input<typeof User>[];
await users.list('a', { size: 1 });
await users.nested({});

const { handlers } = implement(
  Users,
  {
    save(user) {
      user satisfies z.output<typeof User>;
      // @ts-expect-error The handler gets the output.
      user.tags satisfies string;
    },
    list: (_owner, page) => [{ id: page.size.toFixed(), tags: '' }],
    nested: ({ note }) => void (note satisfies string),
  },
  { schemas: { list: [v.string(), undefined] } },
);
// @ts-expect-error It has no such method.
implement(Users, handlers, { schemas: { safe: [z.string()] } });
stateful(Users, { state: t.u32, initial: () => 0, handlers, schemas: { list: [z.string()] } });

// @ts-expect-error It cannot give a JSON Schema.
t.schema(v.string());

error.issues satisfies readonly { message: string; path: readonly (string | number)[] }[] | undefined;
