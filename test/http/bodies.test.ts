import assert from 'node:assert/strict';
import { it } from 'node:test';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { until } from '../support/harness.js';
import { Cell } from './desk.js';
import { dial, head, isProblem, onEachBackend, whole } from './support.js';

const TEXT = '{\r\n  "text": "é€"\r\n}\r\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');
const type = (value) => ({ 'content-type': value });
const encoding = (value) => ({ 'content-encoding': value });
const WINDOWS = Buffer.from(TEXT.replace('€', '\x80'), 'latin1');

const READABLE = {
  "curl's default type": [TEXT, type('application/x-www-form-urlencoded')],
  'a charset': [TEXT, type('application/json; charset="UTF-8"')],
  'windows-1252': [WINDOWS, type('text/plain;charset=windows-1252')],
  'a byte-order mark': [`\uFEFF${TEXT}`],
  'UTF-16LE': [utf16(`\uFEFF${TEXT}`), type('application/json; charset=utf-8')],
  'UTF-16BE without a mark': [utf16(TEXT).swap16()],
  chunks: [TEXT, { 'transfer-encoding': 'chunked' }],
  gzip: [gzipSync(TEXT), encoding('GZIP')],
  'gzip in chunks': [gzipSync(`\uFEFF${TEXT}`), { ...encoding('gzip'), 'transfer-encoding': 'chunked' }],
  deflate: [deflateSync(TEXT), encoding('deflate')],
  br: [brotliCompressSync(TEXT), encoding('br')],
  'an offer of HTTP/2': [
    TEXT,
    { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '' },
  ],
};

const UNREADABLE = [
  [WINDOWS, {}, 400, /not valid utf-8/],
  [TEXT, type('application/json; charset=klingon'), 415, /klingon/],
  [gzipSync(TEXT), {}, 400, /Content-Encoding: gzip/],
  [TEXT, encoding('gzip'), 400, /not gzip/],
  [gzipSync(TEXT).subarray(0, 20), encoding('gzip'), 400, /not gzip/],
  [TEXT, encoding('compress'), 415, /compress/],
  ['--a', type('multipart/form-data; boundary=a'), 415, /multipart/],
  ['text=hello', {}, 400, /it is not JSON.*is a form/],
  ["'{text: hello}'", {}, 400, /it is not JSON.*double quotes/],
  ['{"text": "a"', {}, 400, /it is not JSON/],
];

onEachBackend((start, backend) => {
  it('reads a body as people send it, or names the cause', async (test) => {
    const { post, isEmpty } = await start(test);
    for (const [name, [body, headers]] of Object.entries(READABLE))
      assert.equal((await post('shout', body, headers)).text, '"É€!"', name);
    for (const [body, headers, status, detail] of UNREADABLE)
      await isProblem(post('shout', body, headers), status, 'BAD_ARGUMENTS', detail);
    assert.doesNotMatch((await post('shout', '{"txet": 1}')).json.detail, /double quotes/);
    await isEmpty();
  });

  it('reads a body that comes a byte at a time, and a POST with no length', async (test) => {
    const peer = await dial(test, (await start(test)).address);
    for (const byte of Buffer.from(whole('shout', '["€"]'))) {
      await peer.write(Uint8Array.of(byte));
      await new Promise(setImmediate);
    }
    await peer.hears(/"\xe2\x82\xac!"$/);
    await peer.write(head('touch'));
    await peer.hears(/HTTP\/1.1 204/);
  });

  it('answers Expect: 100-continue', async (test) => {
    const { address } = await start(test);
    const peer = await dial(test, address);
    await peer.write(head('shout', { expect: '100-continue', 'content-length': 5 }));
    await peer.hears(/^HTTP\/1.1 100 Continue\r\n\r\n$/);
    await peer.write('["a"]');
    await peer.hears(/200 OK.*"A!"$/s);
    await peer.write(head('shout', { expect: '100-continue', 'content-length': 2 ** 29 }));
    await peer.hears(/HTTP\/1.1 413 .*maxFrameBytes/s);
  });

  it('keeps the connection after a refusal, a HEAD and an offer of HTTP/2', async (test) => {
    const peer = await dial(test, (await start(test)).address);
    for (const [request, response] of [
      [whole('missing', 'x'.repeat(200_000)), /^HTTP\/1.1 404 .*\}$/s],
      [whole('shout', '{'), /^HTTP\/1.1 400 .*\}$/s],
      [head('repeat?text=a&times=3', {}, 'HEAD'), /^HTTP\/1.1 200 .*content-length: 5\r\n(.*\r\n)?\r\n$/is],
      [
        head('repeat?text=a&times=100000', {}, 'HEAD'),
        /^HTTP\/1.1 200 .*content-length: 100002\r\n(.*\r\n)?\r\n$/is,
      ],
      [head('shout', {}, 'HEAD'), /^HTTP\/1.1 405 [^{]*\r\n\r\n$/],
      [whole('shout', '["a"]', { connection: 'upgrade', upgrade: 'h2c' }), /^HTTP\/1.1 200 .*"A!"$/s],
      [whole('shout', '["b"]'), /^HTTP\/1.1 200 .*"B!"$/s],
    ]) {
      peer.text = '';
      await peer.write(request);
      await peer.hears(response);
    }
  });

  it('closes the connection after the response if it is asked to', async (test) => {
    const { address } = await start(test);
    for (const [method, body, end] of [
      ['shout', '["a"]', /"A!"$/],
      ['touch', '', /204.*\r\n\r\n$/s],
      ['count', '[1,1]', /\r\n0\r\n\r\n$/],
    ]) {
      const peer = await dial(test, address);
      await peer.write(whole(method, body, { connection: 'close' }));
      await until(() => peer.socket.closed);
      assert.match(peer.text, end);
    }
  });

  it(
    'answers HTTP/1.0 without chunks',
    { skip: backend !== 'ws' && 'the library does not read it' },
    async (test) => {
      const { address } = await start(test);
      for (const times of [1, 100_000]) {
        const peer = await dial(test, address);
        await peer.write(head(`repeat?text=a&times=${times}`, {}, 'GET', '1.0'));
        await until(() => peer.socket.closed);
        assert.equal(peer.text.split('\r\n\r\n')[1], `"${'a'.repeat(times)}"`);
      }
    },
  );

  it('answers pipelined requests in order, or closes the connection', async (test) => {
    const { address, isEmpty } = await start(test, { place: 'mount' });
    const peer = await dial(test, address);
    await peer.write(whole('shout', '["a"]') + whole('missing', '') + whole('shout', '["b"]'));
    // uWebSockets.js takes no request while one is unanswered.
    if (backend === 'ws') await peer.hears(/"A!".* 404 .*"B!"$/s);
    else await until(() => peer.socket.closed);
    await isEmpty();
  });

  it('cancels every pipelined call when the connection closes', { skip: backend !== 'ws' }, async (test) => {
    const { address, reaches, isEmpty } = await start(test);
    const peer = await dial(test, address);
    await peer.write(whole('hold', '[0]').repeat(20) + whole('count', '[1,1,"wait"]'));
    await Promise.all([reaches(Cell.WAITING, 20), reaches(Cell.PRODUCED)]);
    peer.socket.destroy();
    await Promise.all([reaches(Cell.ABORTED, 20), reaches(Cell.ENDED)]);
    await isEmpty();
  });
});
