import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { z } from 'zod';
import { method, service, t } from '../../lib/index.js';
import { connectSync } from '../../lib/sync.js';
import { cli } from '../cli/support.js';
import { isProblem, send } from '../http/support.js';
import { assertFits, documentAt, serveHttp } from '../openapi/support.js';
import { failsWith, newClient, serve } from '../support/harness.js';
import { startNode } from '../support/programs.js';
import handlers, { BAD, GOOD, ISSUES, PARSED, Users } from './users.js';

const MESSAGE = /argument user\.email: Invalid email address; argument user\.tags\[1\]: Too big/;
const issuesOf = async (call, message = /./) =>
  (await failsWith(call, 'BAD_ARGUMENTS', 'not-executed', message)).issues;

async function assertChecks(users) {
  assert.deepEqual(await users.save(GOOD), PARSED);
  assert.deepEqual(await issuesOf(users.save(BAD), MESSAGE), ISSUES);
}

describe('the issues of a broken rule reach', () => {
  it('a client over TCP and WebSocket, through its interceptors', async (test) => {
    const { stub, server } = await serve(test, Users, handlers);
    await assertChecks(stub);
    const { address } = await server.listen('ws://127.0.0.1:0');
    await assertChecks((await newClient(test, address, { interceptors: [(_, next) => next()] })).get(Users));
  });

  it('the callers of a module that is mounted without implement, and context.get', async (test) => {
    const { stub } = await serve(test, Users, new URL('./users.ts', import.meta.url), {
      server: { shards: 1 },
    });
    await assertChecks(stub);
    assert.deepEqual(await stub.relay(BAD), ISSUES);
  });

  it('a blocking client, and shardrpc call', async (test) => {
    const [, address] = await startNode(test, ['test/schemas/users-server.ts']).says(/at (\S+)\n/);
    const client = connectSync(address);
    test.after(() => client.close());
    assert.throws(() => client.get(Users).save(BAD), {
      code: 'BAD_ARGUMENTS',
      outcome: 'not-executed',
      issues: ISSUES,
    });
    const many = { ...GOOD, tags: new Array(5).fill('long') };
    const { code, stderr } = await cli(test, ['call', address, 'test.Users.save', JSON.stringify(many)]);
    assert.equal(code, 1);
    assert.match(
      stderr,
      /and 2 more \(BAD_ARGUMENTS, not-executed\)\n( {2}argument user\.tags\[\d\]: Too big.*\n){5}$/,
    );
  });

  it('a caller over HTTP, as the OpenAPI document says', async (test) => {
    const { base } = await serveHttp(test, [[Users, handlers]]);
    const url = `${base}/test.Users/save`;
    const refused = (user) => isProblem(send(url, { method: 'POST', body: { user } }), 400, 'BAD_ARGUMENTS');
    assert.deepEqual((await send(url, { method: 'POST', body: { user: GOOD } })).json, PARSED);
    assert.deepEqual((await refused(BAD)).issues, ISSUES);
    for (const [user, path, message] of [
      [{ ...GOOD, tags: ['a', 7] }, ['user', 'tags', 1], /^expected a string/],
      [{ ...GOOD, age: undefined }, ['user', 'age'], /^expected a number/],
      [{ ...GOOD, 'odd "key"': 1 }, ['user', 'odd "key"'], /no such field/],
      [undefined, ['user'], /^expected an object/],
    ] as const) {
      const [issue, ...more] = (await refused(user)).issues;
      assert.deepEqual([issue.path, more], [path, []]);
      assert.match(issue.message, message);
    }
    const { issues } = await isProblem(send(`${base}/test.Users/watch?count=3`), 400, 'BAD_ARGUMENTS');
    assert.deepEqual(issues[0].path, ['count']);
    const document = await documentAt(base);
    const response = await fetch(url, { method: 'POST', body: JSON.stringify([BAD]) });
    await assertFits(document, document.paths['/test.Users/save'].post, response);
  });
});

describe('issues', () => {
  it('also say that a value has the wrong type, which the client finds', async (test) => {
    const { stub } = await serve(test, Users, handlers);
    assert.deepEqual((await issuesOf(stub.save({ ...GOOD, role: 'root' })))[0].path, ['user', 'role']);
    assert.equal(await issuesOf(stub.relay(() => {})), undefined);
  });

  it('are bounded in count and size, and fit the smallest frame', async (test) => {
    const echoing = z.string().refine(() => false, { error: ({ input }) => `\ud800${input}` });
    const Bulk = service('test.Bulk', {
      list: method([t.schema(z.array(z.int()))], t.void),
      record: method([t.schema(z.record(z.string(), echoing))], t.void),
    });
    const idle = { list() {}, record() {} };
    const { stub } = await serve(test, Bulk, idle);
    assert.equal((await issuesOf(stub.list(new Array(100_000).fill(0.5)), /and 99997 more$/))!.length, 100);
    const long = 'é'.repeat(200_000);
    assert.deepEqual(await issuesOf(stub.record({ [long]: long })), [
      { message: `\ufffd${long.slice(0, 499)}...`, path: [0, `${long.slice(0, 200)}...`] },
    ]);
    const small = await serve(test, Bulk, idle, { server: { limits: { maxFrameBytes: 4096 } } });
    const { length } = (await issuesOf(small.stub.list(new Array(200).fill(0.5))))!;
    assert(length > 1 && length < 100, String(length));
  });
});
