import assert from 'node:assert/strict';
import { it } from 'node:test';
import { hashKey } from '../../lib/contract/key.js';
import { RpcError } from '../../lib/index.js';
import { finishedSpans, default as tracing } from '../observability/tracing.js';
import { identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { gate, newClient, until } from '../support/harness.js';
import { Cell, Desk, deskHandlers, newCells } from './desk.js';
import { dial, isProblem, linesOf, onEachBackend, send, whole } from './support.js';

const bearer = (token) => ({ authorization: `Bearer ${token}` });

onEachBackend((start) => {
  for (const place of ['bind', 'mount'])
    it(`calls a method on ${place}`, async (test) => {
      const desk = await start(test, { place, server: { shards: 2 }, address: 'http://127.0.0.1:0/base/' });
      const { server } = desk;
      const address = desk.address.replace(/\/$/, '');
      const url = (method) => `${address}/test.Desk/${method}`;
      const post = (method, body, headers) => send(url(method), { method: 'POST', body, headers });

      await test.test('by name, by position and with nothing', async () => {
        const { status, headers, text } = await post('shout', { text: 'é' });
        assert.deepEqual([status, headers['content-type'], text], [200, 'application/json', '"É!"']);
        assert.equal((await post('repeat', ['ab', 2])).json, 'abab');
        for (const body of [undefined, ' \r\n', {}, []]) {
          const empty = await post('touch', body);
          assert.deepEqual([empty.status, empty.text, empty.headers['content-length']], [204, '', undefined]);
        }
        const { calls, errors } = server.stats().methods.find(({ method }) => method === 'test.Desk.touch');
        assert.deepEqual([calls, errors], [4, 0]);
      });

      await test.test('and rounds nothing', async () => {
        const values = { real: 'NaN', bytes: 'AP8=', when: '2020-01-02T03:04:05.006Z' };
        const { text } = await post(
          'same',
          `[{"big": 18446744073709551615, ${JSON.stringify(values).slice(1)}]`,
        );
        assert.match(text, /"big":"?18446744073709551615\b/);
        assert.deepEqual({ ...JSON.parse(text), big: 0 }, { ...values, big: 0 });
      });

      await test.test('with GET if it is readonly', async () => {
        const { json, headers } = await send(url('repeat?times=2&text=1+%C3%A9%26'));
        assert.deepEqual([json, headers['cache-control']], ['1 é&1 é&', 'no-store']);
        assert.equal((await send(url('sum?terms=[1,2]'))).json, 3);
        const refused = await send(url('shout?text=a'));
        await isProblem(refused, 405, 'PROTOCOL_ERROR', /not readonly/);
        assert.equal(refused.headers.allow, 'POST');
        for (const [query, detail] of [
          ['terms=[]&minus=1', /no argument .minus/],
          ['terms=1&terms=2', /twice/],
          ['terms=%ff', /percent-encoded/],
          ['terms=[]&plus=one', /plus/],
        ])
          await isProblem(send(url(`sum?${query}`)), 400, 'BAD_ARGUMENTS', detail);
      });

      await test.test('or says what is wrong with the call', async () => {
        for (const [body, detail] of [
          [{ text: 1 }, /text/],
          [{}, /text/],
          [{ text: 'a', txet: 'b' }, /txet/],
          [['a', 'b'], /1 arguments?, but got 2/],
          ['"a"', /object or an array/],
          ['["\\ud800"]', /surrogate|well-formed|Unicode/i],
        ])
          await isProblem(post('shout', body), 400, 'BAD_ARGUMENTS', detail);
        await isProblem(post('shout?text=a'), 400, 'BAD_ARGUMENTS', /no query/);
        for (const name of ['missing', 'hidden', 'constructor', '__proto__', '%ff'])
          await isProblem(post(name), 404, 'UNKNOWN_METHOD', /has no method/);
        for (const outside of ['', 'x'])
          await isProblem(
            send(url('look').replace('/base', outside && '/basex')),
            404,
            'UNKNOWN_METHOD',
            /\/base/,
          );
        for (const [name, reason] of Object.entries({
          open: /reference/,
          notify: /callback/,
          upload: /stream/,
        }))
          await isProblem(post(name), 501, 'UNKNOWN_METHOD', reason);
        for (const [name, value] of [
          ['Rpc-Timeout-Ms', '1.5'],
          ['Rpc-Metadata', '{"a":1}'],
          ['Idempotency-Key', '""'],
        ])
          await isProblem(post('touch', [], { [name]: value }), 400, 'BAD_ARGUMENTS', new RegExp(name));
      });

      await test.test('on the shard of its key, as a WebSocket client on the same port does', async () => {
        const client = await newClient(test, address.replace('http', 'ws'));
        const stub = client.get(Desk);
        const keys = [...'abcdefgh'];
        assert.equal(new Set(keys.map((key) => hashKey(key) & 1)).size, 2);
        for (const key of keys)
          assert.equal((await post('seen', [key])).json.shard, (await stub.seen(key)).shard);
        await client.close();
      });

      await test.test('with metadata', async () => {
        const header = Buffer.from('{"tenant":"é"}').toString('latin1');
        const { json } = await post('seen', Buffer.from('["a"]'), { 'rpc-metadata': header });
        assert.deepEqual(json.metadata, { tenant: 'é' });
      });

      await test.test('until its deadline', async () => {
        await isProblem(post('hold', [0], { 'rpc-timeout-ms': '300' }), 504, 'TIMEOUT', /./, 'unknown');
        await until(() => desk.cell(Cell.ABORTED) === desk.cell(Cell.WAITING));
      });

      await test.test('or until its connection closes', async () => {
        const before = desk.cell(Cell.WAITING);
        const peer = await dial(test, address);
        await peer.write(whole('hold', '[0]').replace('/', '/base/'));
        await desk.reaches(Cell.WAITING, before + 1);
        peer.socket.destroy();
        await desk.reaches(Cell.ABORTED, before + 1);
        await desk.isEmpty();
      });
    });

  it('serves https, and wss on the same port', { skip: NO_OPENSSL }, async (test) => {
    const { address, post, get } = await start(test, {
      address: 'https://127.0.0.1:0',
      listen: { tls: identity('server') },
    });
    assert.match(address, /^https:/);
    assert.equal((await post('shout', ['a'])).json, 'A!');
    assert.equal((await get('repeat?text=a&times=300000')).json.length, 300_000);
    assert.equal(linesOf((await post('count', [3, 1])).text).length, 3);
    assert.equal((await post('shout', ['a'], { connection: 'upgrade', upgrade: 'h2c' })).json, 'A!');
    for (const url of [address, address.replace('http', 'ws')])
      assert.equal(await (await newClient(test, url, { tls: trust() })).get(Desk).shout('b'), 'B!');
  });

  it('follows bind and unbind', async (test) => {
    const { server, address } = await start(test);
    const call = () => send(`${address}/a%20b%2Fc/repeat?text=a&times=1`);
    for (const result of ['first', 'second']) {
      server.bind(Desk, { ...deskHandlers(newCells()), repeat: () => result }, { name: 'a b/c' });
      assert.equal((await call()).json, result);
      server.unbind('a b/c');
      await isProblem(call(), 404, 'UNKNOWN_METHOD', /nothing is served/);
    }
  });

  it('authenticates each request before it says what is served', async (test) => {
    const asked = [];
    const authenticate = async (request) => {
      asked.push(request);
      return request.credentials === 'of-ada' ? 'ada' : request.headers['x-user'];
    };
    const { address, post, cell } = await start(test, { place: 'mount', server: { authenticate } });
    for (const method of ['touch', 'missing', 'open']) {
      const response = await post(method, [], bearer('a-guess'));
      await isProblem(response, 401, 'UNAUTHENTICATED');
      assert.equal(response.headers['www-authenticate'], 'Bearer');
    }
    assert.equal(cell(Cell.RUNS), 0);
    assert.equal(asked[0].remoteAddress, '127.0.0.1');
    assert.equal((await post('seen', ['a'], bearer('of-ada'))).json.principal, 'ada');
    assert.equal((await post('seen', ['a'], { 'x-user': 'bob' })).json.principal, 'bob');
    assert.equal((await post('shout', ['a'.repeat(300_000)], bearer('of-ada'))).json.length, 300_001);
    for (const path of ['/', '/openapi.json']) {
      await isProblem(send(address + path), 401, 'UNAUTHENTICATED');
      assert.equal((await send(address + path, { headers: bearer('of-ada') })).status, 200);
    }
  });

  it('gives up on an authenticate that does not answer', async (test) => {
    const verdict = gate();
    const { post, cell, isEmpty } = await start(test, {
      server: { authenticate: () => verdict, limits: { handshakeTimeoutMs: 100 } },
    });
    await isProblem(post('touch', []), 503, 'UNAVAILABLE', /handshakeTimeoutMs/);
    verdict.open('ada');
    await isEmpty();
    assert.equal((await post('touch', [])).status, 204);
    assert.equal(cell(Cell.RUNS), 1);
  });

  it('runs the interceptors, for streams and the documents too', async (test) => {
    const guard = ({ metadata }, next) => {
      if (metadata.pass === undefined)
        throw new RpcError('PERMISSION_DENIED', 'not-executed', 'only for staff');
      return next();
    };
    const { address } = await start(test, { server: { interceptors: [guard] } });
    for (const path of ['/test.Desk/sum?terms=[]', '/test.Desk/count?to=1&bytes=1', '/', '/openapi.json']) {
      await isProblem(send(address + path), 403, 'PERMISSION_DENIED', /only for staff/);
      assert.equal((await send(address + path, { headers: { 'rpc-metadata': '{"pass":""}' } })).status, 200);
    }
  });

  it('has no documents without reflection', async (test) => {
    const { address } = await start(test, { server: { reflection: false } });
    for (const path of ['/', '/openapi.json']) await isProblem(send(address + path), 404, 'UNKNOWN_METHOD');
  });

  it('continues the trace of traceparent', async (test) => {
    const { post } = await start(test, { server: { interceptors: [tracing] } });
    const [traceId, parentId] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
    for (const [method, args] of Object.entries({ shout: ['a'], count: [1, 1] })) {
      const before = finishedSpans().length;
      await post(method, args, { traceparent: `00-${traceId}-${parentId}-01` });
      const span = finishedSpans()[before];
      assert.deepEqual([span.name, span.traceId, span.parentId], [`test.Desk/${method}`, traceId, parentId]);
    }
  });
});
