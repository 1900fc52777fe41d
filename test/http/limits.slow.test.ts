import assert from 'node:assert/strict';
import { it } from 'node:test';
import { gzipSync } from 'node:zlib';
import { until } from '../support/harness.js';
import { Cell } from './desk.js';
import { begin, dial, finish, head, isProblem, linesOf, onEachBackend, whole } from './support.js';

const MEBIBYTE = 2 ** 20;
const LARGE = 12 * MEBIBYTE;
const CHUNKED = { 'transfer-encoding': 'chunked' };
const limited = (limits) => ({ server: { limits } });

onEachBackend((start) => {
  it('refuses a body that is too large, as it is sent or once it is inflated', async (test) => {
    const { post, isEmpty, cell } = await start(test, limited({ maxFrameBytes: 100_000 }));
    const body = JSON.stringify(['a'.repeat(100_000)]);
    const bomb = Buffer.concat(new Array(80).fill(gzipSync(Buffer.alloc(MEBIBYTE, ' '))));
    for (const [bytes, headers] of [[body], [body, CHUNKED], [bomb, { 'content-encoding': 'gzip' }]]) {
      await isProblem(post('shout', bytes, headers), 413, 'TOO_LARGE', /maxFrameBytes \(100000\)/);
      await isEmpty();
    }
    assert.equal(cell(Cell.RUNS), 0);
    await isProblem(post('repeat', ['a', 200_000]), 500, 'TOO_LARGE', /./, 'executed');
  });

  it('refuses a body that nests too deep', async (test) => {
    const { post } = await start(test);
    const { status, json } = await post('sum', '['.repeat(200_000));
    assert([400, 413].includes(status));
    assert.match(json.detail, /maxDepth/);
  });

  it('counts a body that is arriving, and refuses what the budget has no room for', async (test) => {
    const { server, address, post, isEmpty } = await start(
      test,
      limited({ maxMemoryBytes: 4 * MEBIBYTE, maxFrameBytes: MEBIBYTE }),
    );
    const peers = [];
    while (server.stats().refusals.maxMemoryBytes === 0) {
      const { requestBytes } = server.stats().memory;
      assert(peers.push(await dial(test, address)) < 8);
      await peers.at(-1).write(`${head('shout', { 'content-length': MEBIBYTE })}["`);
      await until(() => server.stats().memory.requestBytes > requestBytes || peers.at(-1).text !== '');
    }
    await peers.at(-1).hears(/^HTTP\/1.1 503 .*retry-after: 1\r\n.*maxMemoryBytes.*"OVERLOADED"/s);
    assert.equal((await post('shout', ['a'])).json, 'A!');
    for (const { socket } of peers) socket.destroy();
    await isEmpty();
  });

  it('refuses a sender that stops, and one that trickles', async (test) => {
    for (const limit of ['handshakeTimeoutMs', 'frameTimeoutMs']) {
      const { address, isEmpty } = await start(test, limited({ [limit]: 150 }));
      const peer = await dial(test, address);
      await peer.write(`${head('shout', { 'content-length': 50_000 })}["`);
      if (limit === 'frameTimeoutMs') await until(() => (void peer.write('a'), peer.text !== ''));
      await peer.hears(new RegExp(`^HTTP/1.1 408 .*connection: close.*${limit}`, 'is'));
      await isEmpty();
    }
  });

  it('counts a large reply until it is read, or its reader leaves', async (test) => {
    const { server, url, isEmpty } = await start(test);
    for (const reads of [true, false]) {
      const response = await begin(url(`repeat?text=a&times=${LARGE}`));
      await until(() => server.stats().memory.replyBytes > MEBIBYTE);
      if (reads) assert.equal((await finish(response)).json.length, LARGE);
      else response.destroy();
      await isEmpty();
    }
  });

  it('disconnects readers whose replies are beyond the budget', async (test) => {
    const { server, address, isEmpty } = await start(test, limited({ maxMemoryBytes: 8 * MEBIBYTE }));
    const peers = await Promise.all([1, 2, 3].map(() => dial(test, address)));
    for (const { socket } of peers) socket.pause().write(whole('repeat', `["a", ${LARGE}]`));
    await until(() => server.stats().memory.evictions + server.stats().refused > 0);
    assert(server.stats().memory.usedBytes < 3 * LARGE);
    for (const { socket } of peers) socket.destroy();
    await isEmpty();
  });

  it('waits for the body of a refused request whose connection is to close, but not for ever', async (test) => {
    for (const ends of [true, false]) {
      const { address, post } = await start(test, limited(ends ? {} : { handshakeTimeoutMs: 150 }));
      const peer = await dial(test, address);
      await peer.write(`${head('missing', { connection: 'close', 'content-length': 4 })}ab`);
      if (ends) {
        await post('touch');
        assert.equal(peer.text, '');
        await peer.write('cd');
      }
      await peer.hears(/^HTTP\/1.1 404/);
    }
  });

  it('disconnects a reader that has stopped', async (test) => {
    const { url, isEmpty, reaches } = await start(test, limited({ frameTimeoutMs: 150 }));
    const paths = [`repeat?text=a&times=${LARGE}`, 'count?to=20000&bytes=20000'];
    const responses = await Promise.all(paths.map((path) => begin(url(path))));
    await reaches(Cell.ENDED);
    await isEmpty();
    for (const response of responses) await assert.rejects(finish(response), { code: 'ECONNRESET' });
  });

  it('stops taking requests from a connection that reads none of its small responses', async (test) => {
    const { server, address, post, isEmpty } = await start(test);
    const peer = await dial(test, address);
    peer.socket.pause();
    const answered = () => server.stats().methods.find(({ method }) => method.endsWith('repeat'))?.calls ?? 0;
    let sent = 0;
    for (; answered() > sent - 5 && sent < 1000; sent++) {
      void peer.write(whole('repeat', '["a", 60000]'));
      await (sent % 8 === 0 ? post('touch') : until(() => answered() > sent, 1).catch(() => {}));
    }
    assert(sent < 1000, 'the server keeps 60 MB for it');
    peer.socket.destroy();
    await isEmpty();
  });

  it('keeps to maxConnections', async (test) => {
    const { post, reaches, set } = await start(test, limited({ maxConnections: 2 }));
    const held = [post('hold', [1]), post('hold', [1])];
    await reaches(Cell.WAITING, 2);
    const response = await post('touch');
    await isProblem(response, 503, 'OVERLOADED', /maxConnections \(2\)/);
    assert.equal(response.headers['retry-after'], '1');
    set(Cell.RELEASED);
    for (const { json } of await Promise.all(held)) assert.equal(json, 'x');
    assert.equal((await post('touch')).status, 204);
  });

  it('has admission refuse a call, with Retry-After', async (test) => {
    const { server, post, reaches, set } = await start(test, limited({ maxQueuedBytes: 16_384 }));
    const held = post('hold', [1]);
    await reaches(Cell.WAITING);
    const response = await post('shout', ['a'.repeat(50_000)]);
    await isProblem(response, 503, 'OVERLOADED', /maxQueuedBytes/);
    assert.deepEqual([response.headers['retry-after'], server.stats().refusals.maxQueuedBytes], ['1', 1]);
    set(Cell.RELEASED);
    await held;
  });

  for (const place of ['bind', 'mount'])
    it(`close() lets calls, large replies and streams on ${place} end, and refuses new calls`, async (test) => {
      const { server, address, url, post, reaches, set, errors } = await start(test, { place });
      const [idle, late] = [await dial(test, address), await dial(test, address)];
      await idle.write(whole('touch', ''));
      await idle.hears(/204/);
      await late.write(`${head('shout', { 'content-length': 5 })}["`);
      const held = post('hold', [LARGE]);
      const unread = await begin(url(`repeat?text=a&times=${LARGE}`));
      const stream = await begin(url('count?to=1&bytes=1&then=drain'));
      await reaches(Cell.WAITING);
      const closing = server.close({ timeoutMs: 60_000 });
      assert.deepEqual(linesOf((await finish(stream)).text), [{ item: '0' }]);
      await late.write('a"]');
      await late.hears(/^HTTP\/1.1 503 .*connection: close.*shutting down/is);
      set(Cell.RELEASED);
      assert.equal((await held).json.length, LARGE);
      assert.equal((await finish(unread)).json.length, LARGE);
      await Promise.all([closing, idle.closed]);
      assert.deepEqual(errors, []);
    });

  it('close() gives up on what does not end, so that no stream looks whole', async (test) => {
    const { server, url, post, reaches, errors } = await start(test);
    const stream = await begin(url('count?to=1&bytes=1&then=wait'));
    const cut = [assert.rejects(finish(stream)), assert.rejects(post('hold', [1]))];
    await reaches(Cell.WAITING);
    await server.close({ timeoutMs: 20 });
    await Promise.all([...cut, reaches(Cell.ABORTED), reaches(Cell.ENDED)]);
    assert.match(errors[0].message, /1 call of test.Desk.hold.*1 open stream/);
  });
});
