import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { inspect } from 'node:util';
import { postgres } from '../../lib/state.js';
import { targetOf } from '../../lib/state/postgres/target.js';

const SECRET = 'hunter2';
const shown = (value) => inspect(value, { depth: null, showHidden: true }) + JSON.stringify(value);

describe('the options of postgres()', () => {
  it('come from a URL, and those given beside it take precedence', () => {
    const password = () => SECRET;
    for (const [given, expected] of [
      [
        'postgres://a%40b:p%2F%23@db.invalid:6432/my%20db',
        { host: 'db.invalid', port: 6432, database: 'my db', user: 'a@b', password: 'p/#' },
      ],
      [
        new URL('postgresql://[::1]/d?sslmode=disable&application_name=x'),
        { host: '::1', database: 'd', application_name: 'x', ssl: false },
      ],
      ['postgres://u@/d?host=/run/pg&port=1', { host: '/run/pg', port: 1, database: 'd', user: 'u' }],
      [
        { connectionString: 'postgres://u:old@h/d', password, user: undefined },
        { host: 'h', database: 'd', user: 'u', password },
      ],
      [
        { connectionString: 'postgres://h?sslmode=no-verify', ssl: { ca: 'pem' } },
        { host: 'h', ssl: { host: 'h', rejectUnauthorized: false, ca: 'pem' } },
      ],
    ])
      assert.deepEqual(targetOf(given).config(), { ssl: undefined, ...expected });
    assert.deepEqual(
      ['postgres://h/d', 'postgres://h/d?schema=Bank'].map((url) => targetOf(url).schema),
      ['shardrpc', 'Bank'],
    );
  });

  it('show no password or key in the store', () => {
    for (const given of [
      `postgres://ann:${SECRET}@h:1/d?schema=s`,
      `postgres://ann@h:1/d?password=${SECRET}&schema=s`,
      { host: 'h', port: 1, database: 'd', user: 'ann', password: SECRET, ssl: { key: SECRET }, schema: 's' },
    ]) {
      const store = postgres(given);
      assert.equal(store.description, 'postgres("postgres://ann@h:1/d?schema=s")');
      assert(!shown(store).includes(SECRET));
    }
  });

  it('are refused if they are wrong, without being repeated', () => {
    for (const [given, message] of [
      [undefined, /takes a URL/],
      [[], /takes a URL/],
      [`host=h password=${SECRET}`, /must be like postgres:\/\//],
      [`mysql://u:${SECRET}@h/d`, /must be like/],
      ...['/', '?', '#', '%'].map((bare) => [`postgres://u:12${bare}${SECRET}@h/d`, /percent-encoded/]),
      [`postgres://u:12/x?${SECRET}@h/d`, /may have only these parameters/],
      [`postgres://h/d?sslmode=${SECRET}`, /one of these as its sslmode/],
      [`postgres://h/d?port=${SECRET}`, /port must be a whole number from 1 to 65535/],
      [{ pasword: SECRET }, /no option "pasword". It has: .*password/],
      [{ password: [SECRET] }, /password must be a string or a function/],
      [{ ssl: SECRET }, /ssl must be a boolean or/],
      [{ timeoutMs: 0 }, /timeoutMs must be a whole number/],
      ...['', 'pg_mine', 'a\0', 'é'.repeat(32)].map((schema) => [
        { schema },
        /schema must be a name of 1 to 63 bytes/,
      ]),
    ])
      assert.throws(
        () => postgres(given),
        (error) =>
          error instanceof TypeError && message.test(error.message) && !shown(error).includes(SECRET),
        inspect(given),
      );
  });
});
