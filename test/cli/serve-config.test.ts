import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { loadConfig } from '../../lib/cli/server-config.js';
import { parseServeFlags } from '../../lib/cli/serve-flags.js';
import { UsageError } from '../../lib/cli/command.js';
import { method, service, t } from '../../lib/index.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { quickOrFull } from '../support/scale.js';
import { cli, COUNTER_MODULE, post, project, start, write } from './support.js';

const Who = service('demo.Who', {
  who: method([], t.string, { context: true }),
  fail: method([], t.void),
});

const WHO_MODULE = `
  import { implement, method, service, t } from 'shardrpc';
  const Who = service('demo.Who', { who: method([], t.string, { context: true }), fail: method([], t.void) });
  export default implement(Who, ({ shards }) => ({
    who: ({ principal }) => principal + ' on ' + shards,
    fail() { throw new Error('no such table'); },
  }));`;

const AUTHENTICATE = "({ credentials }) => credentials === 'secret' && 'alice'";

describe('serve --config', { concurrency: 2 }, () => {
  it('authenticates, intercepts on the shards, logs, stores and limits as the file says, below the flags', async (test) => {
    const cwd = project(test, {
      'who.mjs': WHO_MODULE,
      'counter.mjs': COUNTER_MODULE,
      'tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
      'src/auth.ts': `export const authenticate: unknown = ${AUTHENTICATE};`,
      'src/mark.ts': `
        import { isMainThread } from 'node:worker_threads';
        export default async (call: { method: string }, next: () => unknown) =>
          call.method === 'who' ? (await next()) + (isMainThread ? '' : ', intercepted') : next();`,
      'server.config.ts': `
        import { memory } from 'shardrpc/state';
        import { authenticate } from '@/auth';
        const log = (fields: object, message: string) => console.log('logged: ' + message);
        export default async () => ({
          authenticate,
          interceptors: [new URL('./src/mark.ts', import.meta.url)],
          logger: { debug() {}, info() {}, warn: log, error: log },
          store: memory(),
          limits: { maxFrameBytes: 65_536 },
          reflection: false,
          shards: 3,
        });`,
    });
    const args = 'serve who.mjs counter.mjs --config server.config.ts --shards 1 --listen 0';
    const server = start(test, [...args.split(' '), '--listen', 'http://127.0.0.1:0'], { cwd });
    const [, address, web] = await server.says(/ at (127\S+)\n.* at (http\S+)\n/);
    await failsWith(newClient(test, address), 'UNAUTHENTICATED', 'not-executed');
    assert.equal(await post(web, 'demo.Who/who'), 401);

    const who = (await newClient(test, address, { credentials: 'secret' })).get(Who);
    assert.equal(await who.who(), 'alice on 1, intercepted');
    await assert.rejects(who.fail());
    await server.says(/logged: demo.Who.fail failed in the call \S+ no such table/);
    const headers = { authorization: 'Bearer secret' };
    assert.equal(await post(web, 'demo.Counter/add', [1], headers), 41);
    assert.equal(await post(web, 'demo.Counter/add', ['x'.repeat(200_000)], headers), 413);
    assert.match((await cli(test, ['list', address, '--credentials', 'secret'])).stderr, /turned off/);
  });

  const FORMS = {
    'a.cts': `const authenticate: unknown = ${AUTHENTICATE}; export default { authenticate };`,
    'b.cts': `export = { authenticate: ${AUTHENTICATE} };`,
    'c.mts': `export const authenticate = ${AUTHENTICATE}; export default () => ({ authenticate });`,
    'd.ts': `import { memory } from 'shardrpc/state'; export default { store: memory(), authenticate: ${AUTHENTICATE} };`,
  };
  for (const name of quickOrFull(['d.ts'], Object.keys(FORMS))) {
    it(`takes TypeScript in a CommonJS project: ${name}`, async (test) => {
      const cwd = project(test, { ...FORMS, 'package.json': '{}', 'who.mjs': WHO_MODULE });
      const args = ['serve', 'who.mjs', '--config', name, '--shards', '1', '--listen', 'http://127.0.0.1:0'];
      const [, web] = await start(test, args, { cwd }).says(/ at (http\S+)\n/);
      assert.equal(await post(web, 'demo.Who/who'), 401);
      assert.equal(await post(web, 'demo.Who/who', {}, { authorization: 'Bearer secret' }), 'alice on 1');
    });
  }

  it('takes each form of JavaScript', async (test) => {
    const files = {
      'object.mjs': 'export default { shards: 7 };',
      'promise.mjs': 'export default Promise.resolve({ shards: 7 });',
      'helper.mjs': 'export const helper = 1; export default () => ({ shards: 7 });',
      'object.cjs': 'module.exports = { shards: 7 };',
      'members.cjs': 'exports.shards = 7;',
      'function.cjs': 'module.exports = async () => ({ shards: 7 });',
      'compiled.cjs': 'exports.__esModule = true; exports.default = { shards: 7 };',
    };
    const folder = project(test, { ...files, 'empty.mjs': 'export default {};' });
    for (const name in files) assert.deepEqual(await loadConfig(join(folder, name)), { shards: 7 }, name);
    assert.deepEqual(await loadConfig(join(folder, 'empty.mjs')), {});
  });

  it('refuses a file that may have meant to authenticate, and names it', async (test) => {
    const cases = [
      ['mjs', '', /no default export/],
      ['cjs', '', /exports nothing/],
      ['cjs', 'exports = { authenticate() {} };', /exports nothing/],
      ['mjs', 'export function authenticate() {}', /no default export/],
      ['cjs', 'exports.__esModule = true; exports.authenticate = () => {};', /no default export/],
      ['cjs', 'exports.config = { authenticate() {} };', /no option "config"/],
      ['mjs', 'export function authenticate() {}; export default { shards: 1 };', /authenticate by name/],
      ['cjs', 'module.exports = () => ({}); module.exports.authenticate = () => {};', /authenticate by name/],
      ['mjs', 'export default { authenticat() {} };', /no option "authenticat"/],
      ['mjs', 'export default { limits: { maxFrame: 1 } };', /maxFrame/],
      ['mjs', 'export default { authenticate: undefined };', /authenticate is undefined/],
      ['mjs', 'export default { authenticate: null };', /authenticate must be a function/],
      ['mjs', 'export default () => { authenticate: () => {} };', /function must return/],
      ['mjs', 'export default new (class { authenticate() {} })();', /plain object/],
      ['mjs', 'export default [{ authenticate() {} }];', /plain object/],
      ['mjs', 'export default null;', /plain object/],
      ['mjs', 'export default async () => { throw new Error("no vault"); };', /no vault/],
      ['mjs', 'export default { interceptors: [(call, next) => next()] };', /URL of a module/],
      ['mjs', 'export default { store: "data/app.db" };', /store/],
    ];
    const folder = project(test, {});
    for (const [index, [extension, text, reason]] of cases.entries()) {
      const name = `${index}.${extension}`;
      write(folder, { [name]: text });
      await assert.rejects(loadConfig(join(folder, name)), ({ message }) => {
        assert(message.includes(`${name}: `), message);
        assert.match(message, reason);
        return true;
      });
    }
    await assert.rejects(loadConfig(join(folder, 'missing.ts')), /missing.ts: there is no such file/);
  });

  it('refuses the classic dialect with authentication, and exits though the file holds a timer', async (test) => {
    const cwd = project(test, {
      'who.js': WHO_MODULE,
      'config.js': `setInterval(() => {}, 1000); export default { authenticate: ${AUTHENTICATE} };`,
    });
    const { code, stderr } = await cli(test, 'serve who.js --config config.js --classic 0'.split(' '), {
      cwd,
    });
    assert.match(stderr, /config.js authenticates, and --classic cannot/);
    assert.equal(code, 2);
  });
});

it('refuses flags that would have no effect, or not the one that was meant', () => {
  for (const [line, reason] of [
    ['rpc --config a.ts --config b.ts', /one file/],
    ['rpc --config=', /one file/],
    ['rpc --admin unix:a.sock', /plain HTTP/],
    ['rpc --admin nowhere', /not an address/],
    ['rpc --admin-host rpc.example.com', /needs --admin/],
    ['rpc --admin 0 --admin-host rpc.example.com:80', /without a port/],
    ['src --out rpc', /needs --watch/],
    ['--out rpc --watch', /files to generate from/],
  ])
    assert.throws(
      () => parseServeFlags(line.split(' ')),
      (error) => error instanceof UsageError && reason.test(error.message),
      line,
    );
});

async function ask(url, host) {
  const [response] = await once(get(url, { agent: false, headers: host && { host } }), 'response');
  return `${response.statusCode} ${(await response.toArray()).join('').trim()}`;
}

it('--admin is ready only between the start and the drain, and answers only to its names', async (test) => {
  const cwd = project(test, {
    'gated.js': `
      import { existsSync } from 'node:fs';
      import { setTimeout } from 'node:timers/promises';
      import { implement, method, service, t } from 'shardrpc';
      async function waitFor(file) {
        console.log('waiting for ' + file);
        while (!existsSync(file)) await setTimeout(5);
        return file;
      }
      export default implement(service('demo.Gated', { wait: method([], t.string) }), async () => {
        await waitFor('start');
        return { wait: () => waitFor('finish') };
      });`,
    'config.js': `
      const log = (fields, message) => console.log(message);
      export default { logger: { debug() {}, info: log, warn: log, error: log } };`,
  });
  const args = 'serve gated.js --config config.js --shards 1 --listen 0 --admin 0 --admin-host rpc.test';
  const server = start(test, args.split(' '), { cwd });
  const [, admin] = await server.says(/admin page is at (http:\/\/127.0.0.1:\d+)[^]*waiting for start/);
  assert.equal(await ask(`${admin}/healthz`), '200 ok');
  assert.equal(await ask(`${admin}/readyz`), '503 starting');
  write(cwd, { start: '' });
  const [, address, announced] = await server.says(/Serving demo.Gated at (\S+)\nAdmin at (\S+)\n/);
  assert.equal(announced, admin);
  assert.equal(await ask(`${admin}/readyz`, 'other.test'), '200 ready');
  assert.match(await ask(`${admin}/metrics`, 'rpc.test'), /^200 # HELP/);
  assert.match(await ask(`${admin}/metrics`, 'other.test'), /^403 .*--admin-host/);

  const client = await newClient(test, address);
  const call = client.get(service('demo.Gated', { wait: method([], t.string) })).wait();
  await server.says(/waiting for finish/);
  server.child.kill('SIGTERM');
  await until(async () => (await ask(`${admin}/readyz`)) === '503 draining');
  assert.equal(await ask(`${admin}/healthz`), '200 ok');
  write(cwd, { finish: '' });
  assert.equal(await call, 'finish');
  assert.equal((await server.done).code, 0);
});
