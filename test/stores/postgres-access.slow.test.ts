import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { inspect } from 'node:util';
import { freePort } from '../../examples/cluster/etcd.js';
import { unprivilegedUser } from '../../examples/cluster/postgres.js';
import { postgres } from '../../lib/state.js';
import { OPEN } from '../../lib/state/store.js';
import { cli } from '../cli/support.js';
import { certificates, identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { scratchFolder, until } from '../support/harness.js';
import { newPostgres, NO_POSTGRES, postgresForSuite, sql } from '../support/postgres.js';
import { ROOT, skipWithout } from '../support/programs.js';
import { describeStore } from './conformance.js';
import { describeSharedStore, lone, member, put } from './shared-conformance.js';
import { journalServer, serveJournal } from './support.js';

const SECRET = 'hunter2';
// Debian keeps it off the PATH of all but root.
const PGBOUNCER = existsSync('/usr/sbin/pgbouncer') ? '/usr/sbin/pgbouncer' : 'pgbouncer';

describe('opening a PostgreSQL store', { skip: NO_POSTGRES }, () => {
  const files = {
    'pg_hba.conf': 'host all shardrpc 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n',
  };
  const database = postgresForSuite({ files });

  it('makes one store for servers that start together', async (test) => {
    for (const schema of ['together', `o'dd "$$" \\ é`]) {
      const servers = await Promise.all(
        [0, 1, 2, 3, 4, 5, 6, 7].map((slot) =>
          member(test, database.newStore({ schema }), `${slot}`, [slot]),
        ),
      );
      await Promise.all(servers.map((server) => server.commit(put('v'))));
      assert.equal(new Set(servers.map(({ connection }) => connection.id)).size, 1);
    }
  });

  it("refuses a newer format and another program's schema, and changes neither", async () => {
    const newer = database.newStore();
    await (await newer[OPEN]()).close();
    const [{ proname }] = await sql(
      database.url,
      `SELECT proname FROM pg_proc WHERE pronamespace = '${newer.schema}'::regnamespace AND prokind = 'f'`,
    );
    await sql(
      database.url,
      `UPDATE ${newer.schema}.meta SET format = 2; DROP FUNCTION ${newer.schema}.${proname};
      CREATE SCHEMA one; CREATE TABLE one.users (); CREATE SCHEMA other; CREATE TABLE other.meta (name text)`,
    );
    const objects = () =>
      sql(database.url, 'SELECT (SELECT count(*) FROM pg_class) + (SELECT count(*) FROM pg_proc)');
    const earlier = await objects();
    await assert.rejects(newer[OPEN](), /it has the format 2, and this version of shardrpc reads 1/);
    for (const schema of ['one', 'other'])
      await assert.rejects(
        database.newStore({ schema })[OPEN](),
        /the schema "\w+" holds no store of shardrpc/,
      );
    assert.deepEqual(await objects(), earlier);
  });

  it('needs only a schema of its own, asks a function for the password, and never shows that', async (test) => {
    await sql(database.url, `CREATE USER app PASSWORD '${SECRET}'; CREATE SCHEMA given AUTHORIZATION app`);
    const storeWith = (password, more) =>
      postgres({
        connectionString: database.url.replace('shardrpc', `app:${password}`),
        schema: 'given',
        ...more,
      });
    const seen = [];
    for (const [store, message] of [
      [
        storeWith(`not-${SECRET}`),
        /^Error: Cannot use the store postgres\("postgres:\/\/app@127.*password authentication failed/,
      ],
      [storeWith(SECRET, { schema: 'not given' }), /permission denied for database/],
      [storeWith(SECRET, { port: await freePort() }), /ECONNREFUSED/],
    ]) {
      const server = journalServer(test, store);
      await assert.rejects(
        server.listen(0),
        (error) => seen.push(error, server.logger) && message.test(error),
      );
    }
    const { connection } = await lone(test, storeWith('wrong', { password: async () => SECRET }));
    const { server, append, logged } = await serveJournal(test, storeWith(SECRET));
    const { mock } = test.mock.method(server.logger, 'error');
    await sql(
      database.url,
      "ALTER USER app PASSWORD 'changed'; SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'",
    );
    const call = append('k', 0);
    await until(() => logged(/password authentication failed/) > 0);
    assert(mock.calls.some(({ arguments: [{ err }] }) => err instanceof Error));
    await sql(database.url, `ALTER USER app PASSWORD '${SECRET}'`);
    assert.equal(await call, 1);
    await connection.claim(0, 'owner', false).catch((error) => seen.push(error));
    assert.doesNotMatch(
      inspect([seen, connection, server, mock.calls, server.stats()], { depth: null }),
      new RegExp(SECRET),
    );
  });

  it('says how to install pg', async (test) => {
    const root = scratchFolder(test);
    for (const name of ['dist', 'package.json'])
      cpSync(join(ROOT, name), join(root, name), { recursive: true });
    mkdirSync(join(root, 'node_modules'));
    for (const name of ['flatbuffers', 'piscina'])
      symlinkSync(join(ROOT, 'node_modules', name), join(root, 'node_modules', name), 'junction');
    const { code, stderr } = await cli(test, ['state', database.url, 'keys'], { root });
    assert.deepEqual(
      [code, stderr],
      [1, 'shardrpc state: postgres() needs the package pg. Install it: npm install pg\n'],
    );
  });
});

it(
  'reaches PostgreSQL over TLS, and checks whom it has reached',
  { skip: NO_POSTGRES || NO_OPENSSL },
  async (test) => {
    const { authority, server, alice, stranger } = certificates();
    const database = await newPostgres(test, {
      settings: { ssl: 'on', ssl_ca_file: 'root.crt' },
      files: {
        'server.crt': server.cert,
        'server.key': server.key,
        'root.crt': authority.cert,
        'pg_hba.conf': 'hostssl all all 127.0.0.1/32 trust clientcert=verify-ca\n',
      },
    });
    const urlWith = (parameters) => `${database.url}?${new URLSearchParams(parameters)}`;
    const [asAlice, asAliceInUrl] = [
      identity('alice'),
      { sslcert: alice.files.cert, sslkey: alice.files.key },
    ];
    for (const given of [
      { connectionString: database.url, ssl: { ...trust(), ...asAlice } },
      urlWith({ sslmode: 'verify-full', sslrootcert: authority.files.cert, ...asAliceInUrl }),
      urlWith({ sslmode: 'no-verify', ...asAliceInUrl }),
      {
        connectionString: urlWith({ sslmode: 'verify-ca' }),
        ssl: { ...trust(), ...asAlice, servername: 'elsewhere.invalid' },
      },
    ])
      await (await lone(test, postgres(given))).commit(put('v'));
    for (const [given, message] of [
      [database.url, /no encryption/],
      [urlWith({ sslmode: 'require', ...asAliceInUrl }), /self-signed|unable to verify/],
      [urlWith({ sslrootcert: join(database.folder, 'none') }), /ENOENT/],
      [
        { connectionString: database.url, ssl: { ca: stranger.cert, ...asAlice } },
        /self-signed|unable to verify/,
      ],
      [
        { connectionString: database.url, ssl: { ...trust(), ...asAlice, servername: 'elsewhere.invalid' } },
        /does not match/,
      ],
      [{ connectionString: database.url, ssl: trust() }, /requires a valid client certificate/],
    ])
      await assert.rejects(postgres(given)[OPEN](), { fault: 'unreachable', message });
  },
);

describe(
  'through PgBouncer in transaction mode',
  { skip: NO_POSTGRES || skipWithout(PGBOUNCER, 'pgbouncer') },
  () => {
    const database = postgresForSuite();
    let bouncer, ended, port;
    before(async () => {
      port = await freePort();
      const path = join(database.folder, 'pgbouncer.ini');
      // Each transaction goes to another session, and finds nothing that an earlier one has left there.
      writeFileSync(
        path,
        `[databases]
postgres = host=127.0.0.1 port=${database.port} user=shardrpc
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
server_reset_query_always = 1
`,
      );
      bouncer = spawn(PGBOUNCER, [path], { ...unprivilegedUser(), stdio: 'ignore' });
      ended = once(bouncer, 'close');
      await until(() => sql(`postgres://any@127.0.0.1:${port}/postgres`, 'SELECT').catch(() => false));
    });
    after(() => (bouncer.kill('SIGKILL'), ended));

    describeStore('postgres()', () => database.newStore({ port }));
    describeSharedStore('postgres()', () => database.newStore({ port }));
  },
);
