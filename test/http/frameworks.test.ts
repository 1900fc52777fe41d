import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { text as textOf } from 'node:stream/consumers';
import { describe, it } from 'node:test';
import { gzipSync } from 'node:zlib';
import express from 'express';
import fastify from 'fastify';
import { Cell } from './desk.js';
import { callsTo, dial, isProblem, linesOf, newDesk, send, whole } from './support.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const FORM_TYPE = { 'content-type': 'application/x-www-form-urlencoded' };
const BIG = '18446744073709551615';

async function listen(test, app) {
  const server = createServer(app);
  test.after(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

function listenFastify(test, app) {
  test.after(() => app.close());
  return app.listen({ port: 0, host: '127.0.0.1' });
}

/** What must work behind any parser. */
async function assertServes(address, desk, test) {
  const { post, get } = callsTo(`${address}/rpc`);
  assert.equal((await post('shout', { text: 'é' }, JSON_TYPE)).text, '"É!"');
  assert.equal((await post('shout', ['a'.repeat(80_000)], JSON_TYPE)).json.length, 80_001);
  assert.equal((await post('shout', ['é'], { ...JSON_TYPE, 'transfer-encoding': 'chunked' })).json, 'É!');
  assert.equal((await post('touch')).status, 204);
  assert.equal((await get('sum?terms=[1,2]')).json, 3);
  assert.equal((await post('fail', ['declared'], JSON_TYPE)).status, 422);
  assert.deepEqual(linesOf((await post('count', [2, 1], JSON_TYPE)).text), [{ item: '0' }, { item: '1' }]);
  assert.match((await post('big', [BIG], JSON_TYPE)).text, new RegExp(BIG));
  assert.equal((await send(`${address}/rpc/openapi.json`)).status, 200);
  await isProblem(
    post('touch', [], { ...JSON_TYPE, origin: 'https://other.test' }),
    403,
    'PERMISSION_DENIED',
  );
  const peer = await dial(test, address);
  await peer.write(whole('hold', '[0]', JSON_TYPE).replace('/', '/rpc/'));
  await desk.reaches(Cell.WAITING);
  peer.socket.destroy();
  await desk.reaches(Cell.ABORTED);
  await desk.isEmpty();
  return post;
}

describe('in Express', () => {
  async function start(test, parsers, options = {}) {
    const desk = newDesk(test, options);
    const app = express().use('/rpc', ...parsers, desk.server.httpHandler());
    app.use((request, response) => request.pipe(response.status(418)));
    const address = await listen(test, app);
    return { ...desk, address, ...callsTo(`${address}/rpc`) };
  }
  // As NestJS does with `rawBody: true`.
  const verify = (request, _response, bytes) => void (request.rawBody = bytes);
  const KEEPING = {
    'no parser': [],
    'middleware that pauses': [(request, _response, next) => (request.pause(), setImmediate(next))],
    text: [express.text({ type: () => true })],
    raw: [express.raw({ type: () => true })],
    rawBody: [express.json({ verify }), express.urlencoded({ verify })],
  };

  for (const [name, parsers] of Object.entries(KEEPING))
    it(`serves behind ${name}, which loses nothing`, async (test) => {
      const desk = await start(test, parsers, { place: name === 'no parser' ? 'mount' : 'bind' });
      const post = await assertServes(desk.address, desk, test);
      assert.match((await post('big', `[${BIG}]`, JSON_TYPE)).text, new RegExp(`^"?${BIG}`));
      assert.equal((await post('shout', '\uFEFF["a"]', FORM_TYPE)).json, 'A!');
      assert.equal(
        (await post('shout', gzipSync('["a"]'), { ...JSON_TYPE, 'content-encoding': 'gzip' })).json,
        'A!',
      );
    });

  it('serves behind the JSON and form parsers', async (test) => {
    const desk = await start(test, [express.json(), express.urlencoded()]);
    const post = await assertServes(desk.address, desk, test);
    assert.equal((await post('touch', '', { ...FORM_TYPE, 'transfer-encoding': 'chunked' })).status, 204);
    await isProblem(post('shout', '["a"]', FORM_TYPE), 415, 'BAD_ARGUMENTS', /application\/json/);
  });

  it('refuses a number that the JSON parser may have rounded', async (test) => {
    const { post } = await start(test, [express.json()]);
    await isProblem(post('big', '[9007199254740993]', JSON_TYPE), 400, 'BAD_ARGUMENTS', /string/);
  });

  it('says so if middleware has dropped the body', async (test) => {
    const { post } = await start(test, [(request, _response, next) => request.on('end', next).resume()]);
    await isProblem(post('shout', ['a']), 500, 'PROTOCOL_ERROR', /has read its body/);
  });

  it('passes on what it does not serve, with the body unread', async (test) => {
    const { post } = await start(test, []);
    for (const method of ['missing', 'hidden']) {
      const { status, text } = await post(method, 'for the app');
      assert.deepEqual([status, text], [418, 'for the app']);
    }
  });

  it('cancels a call that the app has answered itself', async (test) => {
    let response;
    const desk = await start(test, [(_request, own, next) => ((response = own), next())]);
    const pending = desk.post('hold', [1]);
    await desk.reaches(Cell.WAITING);
    response.sendStatus(504);
    assert.equal((await pending).status, 504);
    await desk.reaches(Cell.ABORTED);
    await desk.isEmpty();
  });

  it('refuses calls once the server is closed, whether or not it had started', async (test) => {
    for (const hasStarted of [true, false]) {
      const { server, post } = await start(test, []);
      if (hasStarted) await post('touch');
      await server.close();
      const response = await post('touch');
      await isProblem(response, 503, 'UNAVAILABLE');
      assert.equal(response.headers['retry-after'], '1');
    }
  });
});

describe('in Fastify', () => {
  const routeOf =
    ({ server }, prepare = () => {}) =>
    async (scope) => {
      prepare(scope);
      scope.all('/*', server.httpHandler({ base: '/rpc' }));
    };
  const PARSERS = {
    'its own parsers': () => {},
    'no parser': (scope) => scope.addContentTypeParser('*', (_request, _body, done) => done(null)),
    'a parser for bytes': (scope) =>
      scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body)),
  };

  for (const [name, addParser] of Object.entries(PARSERS))
    it(`serves under a prefix behind ${name}`, async (test) => {
      const [desk, keepsBytes] = [newDesk(test), name !== 'its own parsers'];
      const app = fastify({ forceCloseConnections: true });
      app.addHook('onRequest', async (_request, reply) => void reply.header('x-app', 'mine'));
      const prepare = (scope) => (keepsBytes && scope.removeAllContentTypeParsers(), addParser(scope));
      app.register(routeOf(desk, prepare), { prefix: '/rpc' });
      const post = await assertServes(await listenFastify(test, app), desk, test);
      assert.equal((await post('touch')).headers['x-app'], 'mine');
      if (keepsBytes)
        assert.equal(
          (await post('shout', gzipSync('["a"]'), { ...FORM_TYPE, 'content-encoding': 'gzip' })).json,
          'A!',
        );
    });

  it('serves as a hook, and leaves the other routes to the app', async (test) => {
    const desk = newDesk(test);
    const app = fastify({ forceCloseConnections: true });
    app.addHook('onRequest', desk.server.httpHandler({ base: '/rpc' }));
    app.post('/own', async ({ body }) => body);
    const address = await listenFastify(test, app);
    await assertServes(address, desk, test);
    assert.deepEqual(
      (await send(`${address}/own`, { method: 'POST', body: [1], headers: JSON_TYPE })).json,
      [1],
    );
  });

  it('reads an HTTP/2 body that has no length', async (test) => {
    const app = fastify({ http2: true }).addHook('onRequest', newDesk(test).server.httpHandler());
    const session = connectHttp2(await listenFastify(test, app));
    const call = (method, body) =>
      textOf(session.request({ ':method': 'POST', ':path': `/test.Desk/${method}` }).end(body));
    try {
      assert.equal(await call('shout', '["a"]'), '"A!"');
      assert.equal(await call('count', '[1,1]'), '{"item":"0"}\n');
    } finally {
      session.close();
    }
  });
});

it('serves as the whole of a node:http server, and checks its options', async (test) => {
  const desk = newDesk(test);
  const address = await listen(test, desk.server.httpHandler({ base: '/rpc/' }));
  await assertServes(address, desk, test);
  await isProblem(send(`${address}/other`), 404, 'UNKNOWN_METHOD');
  assert.throws(() => desk.server.httpHandler({ base: 'rpc' }), /must begin with a slash/);
  assert.throws(() => desk.server.httpHandler({ prefix: '/rpc' }), /prefix/);
});
