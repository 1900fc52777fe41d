import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { method, RpcError, service, t } from '../../lib/index.js';
import { gate, scratchFolder, serve } from '../support/harness.js';
import { cli, printed, start } from './support.js';

const Tree = t.struct({ id: t.i64, next: t.optional(t.lazy(() => Tree)) });
const Item = service('demo.Item', { size: method([], t.u32, { proc: 7 }) });
const Lab = service('demo.Lab', {
  add: method([t.string, t.optional(t.i32)], t.string, { names: ['name', 'by'], shardBy: 0 }),
  echo: method([Tree], Tree, { readonly: true }),
  count: method([t.f64], t.stream(t.u32)),
  sum: method([t.stream(t.u8)], t.u32),
  item: method([], t.ref(Item)),
  fail: method([t.string], t.void),
  hang: method([], t.void, { context: true }),
});

async function lab(test, options = {}) {
  const [started, ended] = [gate(), gate()];
  const handlers = {
    add: (name, by) => `${name} ${by}`,
    echo: (tree) => tree,
    async *count(limit) {
      try {
        for (let at = 0; at < limit; at++) yield at;
      } finally {
        ended.open();
      }
    },
    async sum(items) {
      let total = 0;
      for await (const item of items) total += item;
      return total;
    },
    item: () => ({ size: () => 1 }),
    fail: (message) => Promise.reject(new RangeError(message)),
    hang: ({ signal }) => (
      started.open(),
      signal.addEventListener('abort', ended.open),
      new Promise(() => {})
    ),
  };
  const { server, address } = await serve(test, Lab, handlers, { server: options });
  const call = (name, ...args) => cli(test, ['call', address, `demo.Lab.${name}`, ...args]);
  return { server, address, handlers, call, started, ended };
}

async function fails(running, code, message) {
  const result = await running;
  assert.match(result.stderr, message);
  assert.deepEqual([result.code, result.stdout], [code, '']);
}

describe('list and call', { concurrency: 2 }, () => {
  it('lists signatures, as text and as JSON', async (test) => {
    const { address } = await lab(test);
    assert.deepEqual(
      await cli(test, ['list', address]),
      printed(
        'demo.Lab',
        '  add(name: string, by?: i32): string  [shardBy name]',
        '  echo((T1 = { id: i64, next?: T1 })): T1  [readonly]',
        '  count(f64): stream<u32>',
        '  sum(stream<u8>): u32',
        '  item(): ref<demo.Item>',
        '  fail(string): void',
        '  hang(): void',
        '',
        'demo.Item (by reference)',
        '  size(): u32  [proc 7]',
      ),
    );
    const { contracts } = JSON.parse((await cli(test, ['list', address, '--json'])).stdout);
    assert.deepEqual(contracts[0].methods[0].signature.names, ['name', 'by']);
  });

  it('takes bare words, negative numbers and streams, and prints streams and references', async (test) => {
    const { call } = await lab(test);
    assert.deepEqual(await call('add', 'visits', '-5'), printed('"visits -5"'));
    assert.deepEqual(await call('count', '3'), printed(0, 1, 2));
    assert.deepEqual(await call('sum', '[1,2,3]'), printed(6));
    assert.deepEqual(await call('item'), printed('"<ref demo.Item>"'));
  });

  it('reads JSON as people save it', async (test) => {
    const { address, call } = await lab(test);
    const text = '\uFEFF{\r\n"id": 9007199254740993\r\n}\r\n';
    const expected = printed('{"id":"9007199254740993"}');
    const path = join(scratchFolder(test), 'é a.json');
    for (const bytes of [Buffer.from(text), Buffer.from(text, 'utf16le').swap16()]) {
      writeFileSync(path, bytes);
      assert.deepEqual(await call('echo', `@${path}`), expected);
    }
    const input = Buffer.from(text, 'utf16le');
    assert.deepEqual(await cli(test, ['call', address, 'demo.Lab.echo', '-'], { input }), expected);
  });

  it('fails with 1 for a call and 2 for its arguments', async (test) => {
    const { call } = await lab(test);
    await fails(call('nope'), 1, /no method "demo.Lab.nope". It has: "demo.Lab.add"/);
    await fails(call('hang', '--timeout', '1s'), 1, /TIMEOUT|UNAVAILABLE/);
    await fails(call('add'), 2, /takes 1 to 2 arguments, but got 0/);
    await fails(call('add', 'a', '1.5'), 2, /argument by: expected an integer/);
    await fails(cli(test, ['list', `unix:${join(scratchFolder(test), 'none')}`]), 1, /UNAVAILABLE/);
  });

  it('finds an object by --name, and prints no control character of the server', async (test) => {
    const { server, address, handlers, call } = await lab(test);
    const name = 'a\x1b[2J\x9b\u202e';
    server.unbind('demo.Lab');
    server.bind(Lab, handlers, { name });
    const escaped = /a\\u001b\[2J\\u009b\\u202e/;
    await fails(call('item'), 1, escaped);
    await fails(call('fail', name, '--name', name), 1, /RangeError: a\\u001b\[2J\\u009b/);
    assert.match((await call('add', name, '--name', name)).stdout, escaped);
    assert.match((await cli(test, ['list', address])).stdout, escaped);
  });

  it('obeys interceptors, and sends --metadata', async (test) => {
    const check = ({ metadata }, next) => {
      if (metadata.token !== 'a=b') throw new RpcError('UNAUTHENTICATED', 'not-executed', 'a bad token');
      return next();
    };
    const { address, call } = await lab(test, { interceptors: [check] });
    await fails(cli(test, ['list', address]), 1, /UNAUTHENTICATED, not-executed/);
    assert.deepEqual(await call('add', 'a', '1', '--metadata', 'token=a=b'), printed('"a 1"'));
  });

  it('ends an endless stream when its reader leaves', async (test) => {
    const { address, ended } = await lab(test);
    const { child, says, done } = start(test, ['call', address, 'demo.Lab.count', 'Infinity']);
    await says(/^0\n/);
    child.stdout.destroy();
    const { code, stderr } = await done;
    assert.deepEqual([code, stderr], [0, '']);
    await ended;
  });

  it('cancels the handler on SIGINT', async (test) => {
    const { address, started, ended } = await lab(test);
    const { child, done } = start(test, ['call', address, 'demo.Lab.hang']);
    await started;
    child.kill('SIGINT');
    await ended;
    assert.equal((await done).code, 'SIGINT');
  });
});
