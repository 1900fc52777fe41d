import { z } from 'zod';
import { method, service, t } from '../../lib/index.js';

export const User = z.object({
  email: z.email(),
  age: z.int().min(0),
  role: z.enum(['user', 'admin']).default('user'),
  tags: z.array(
    z
      .string()
      .max(3)
      .transform((tag) => `#${tag}`),
  ),
});

export const Users = service('test.Users', {
  save: method([t.schema(User)], t.json, { names: ['user'] }),
  /** Calls `save` through `context.get`, and returns the issues. */
  relay: method([t.json], t.json, { context: true }),
  watch: method([t.schema(z.int().max(2))], t.stream(t.u32), { names: ['count'], readonly: true }),
});

export const GOOD = { email: 'ann@example.com', age: 30, tags: ['a'] };
export const PARSED = { ...GOOD, role: 'user', tags: ['#a'] };
export const BAD = { email: 'ann', age: 30, tags: ['a', 'long'] };
export const ISSUES = [
  { message: 'Invalid email address', path: ['user', 'email'] },
  { message: 'Too big: expected string to have <=3 characters', path: ['user', 'tags', 1] },
];

/** Without `implement`, so a shard must find the contract. */
export default {
  save: (user) => user,
  relay: (user, { get }) =>
    get(Users)
      .save(user)
      .catch(({ issues }) => issues),
  watch: (count) => [0, 1].slice(0, count),
};
