import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { NO_ETCD } from '../cluster/etcd.js';
import { KEPT, MOVED, newRig } from '../failover/rig.js';
import { Tally } from '../failover/tally.js';
import { until } from '../support/harness.js';
import { NO_POSTGRES, postgresForSuite } from '../support/postgres.js';
import { SECRET, SoldOut } from './desk.js';
import { begin, callsTo, isProblem, linesOf } from './support.js';

const Feed = service(
  'test.Feed',
  {
    fail: method([t.string, t.string], t.void, { shardBy: 0 }),
    watch: method([t.string, t.string], t.stream(t.string), { shardBy: 0, context: true }),
  },
  { errors: [SoldOut] },
);
const as = (user) => ({ authorization: `Bearer ${user}` });

describe('HTTP in a cluster', { skip: NO_ETCD || NO_POSTGRES }, () => {
  const database = postgresForSuite();

  async function start(test) {
    const rig = await newRig(test, database);
    const open = new Set();
    let servers = 0;
    function prepare(server, mountTally) {
      const name = ['one', 'two'][servers++];
      const fail = (_key, how) => {
        throw how === 'declared' ? new SoldOut('none left') : new Error(SECRET);
      };
      mountTally();
      server.bind(Feed, {
        fail,
        async *watch(key, then, { principal, signal }) {
          open.add(key);
          signal.addEventListener('abort', () => open.delete(key));
          yield `${principal} at ${name}`;
          if (then === 'wait') await until(() => signal.aborted);
          else if (then !== '') fail(key, then);
        },
      });
    }
    const authenticate = ({ credentials }) => credentials;
    const members = await rig.joinTwo({
      address: 'http://127.0.0.1:0',
      server: { authenticate, shards: 1 },
      prepare,
    });
    const addresses = members.map(({ member }) => member.address.replace('ws', 'http'));
    return { rig, members, addresses, open };
  }

  it('any server takes any key', async (test) => {
    const { rig, members, addresses, open } = await start(test);
    const cases = addresses.flatMap((address) =>
      [KEPT, MOVED].map((key, owner) => ({
        ...{ key, owner, name: ['one', 'two'][owner] },
        ...{ tally: callsTo(address, Tally.name), feed: callsTo(address, Feed.name) },
      })),
    );

    await test.test('and clients are given WebSocket addresses', async () => {
      for (const { member } of members) assert.match(member.address, /^ws:\/\//);
      assert.equal(await (await rig.connect({ credentials: 'ada' })).get(Tally).server(MOVED), 'two');
    });

    await test.test('with its principal and metadata', async () => {
      for (const { tally, feed, key, name } of cases)
        for (const user of ['ada', 'bob']) {
          const { json } = await tally.post('hop', [key, [], ''], {
            ...as(user),
            'rpc-metadata': '{"tag":"t"}',
          });
          assert.deepEqual([json.server, json.principal, json.tag], [name, `'${user}'`, 't']);
          assert.deepEqual(linesOf((await feed.post('watch', [key, ''], as(user))).text), [
            { item: `${user} at ${name}` },
          ]);
        }
    });

    await test.test('once for each Idempotency-Key, and none for an internal method', async () => {
      for (const { tally, key } of cases) {
        assert.equal((await tally.post('add', [key, 5], { ...as('ada'), 'idempotency-key': 'a' })).text, '5');
        await isProblem(tally.post('secretAdd', [key, 5], as('ada')), 404, 'UNKNOWN_METHOD');
      }
    });

    await test.test("and the key's owner masks and logs", async () => {
      for (const { feed, key, owner } of cases) {
        const problemsOf = async (how) => [
          (await feed.post('fail', [key, how], as('ada'))).json,
          linesOf((await feed.post('watch', [key, how], as('ada'))).text)[1].error,
        ];
        for (const { status, name } of await problemsOf('declared'))
          assert.deepEqual([status, name], [422, 'SoldOut']);
        for (const problem of await problemsOf('foreign')) {
          assert.deepEqual([problem.status, JSON.stringify(problem).includes(SECRET)], [500, false]);
          const lines = members.map(({ log }) => log.filter((line) => line.includes(problem.callId)));
          assert.deepEqual(
            [lines[owner].length, lines[1 - owner]],
            [1, []],
            JSON.stringify([problem, members.map(({ log }) => log)]),
          );
          assert(lines[owner][0].includes(SECRET));
        }
      }
    });

    await test.test('until the connection closes, or the deadline passes', async () => {
      for (const { tally, feed, key, owner } of cases) {
        open.clear();
        const response = await begin(feed.url('watch'), {
          method: 'POST',
          body: [key, 'wait'],
          headers: as('ada'),
        });
        await until(() => open.has(key));
        response.destroy();
        await until(() => !open.has(key));
        members[owner].hold(true);
        await isProblem(
          tally.post('slowAdd', [key, 1], { ...as('ada'), 'rpc-timeout-ms': '200' }),
          504,
          'TIMEOUT',
          /./,
          'unknown',
        );
        await members[owner].isWaiting(0);
      }
      await until(() =>
        members.every(({ server }) => Object.values(server.stats().references).every((count) => count === 0)),
      );
    });
  });
});
