import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { request } from 'node:https';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { certificates, identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { newClient, until } from '../support/harness.js';
import { bareProject, cli, COUNTER_MODULE, post, printed, project, start, write } from './support.js';

const HTTP = 'http://127.0.0.1:0';

const Demo = service('demo.Demo', {
  word: method([], t.string),
  pid: method([], t.u32),
  wait: method([], t.string),
  late: method([], t.string),
});

const FILES = {
  'demo.js': `
    import { existsSync } from 'node:fs';
    import { setTimeout } from 'node:timers/promises';
    import { implement, method, service, t } from 'shardrpc';
    import { word } from './words/word.js';
    const text = method([], t.string);
    export default implement(service('demo.Demo', { word: text, pid: method([], t.u32), wait: text, late: text }), () => {
      if (word === 'unbuildable') throw new Error('no database');
      return {
        word: () => word,
        pid: () => process.pid,
        late: async () => (await import('./late/late.cjs')).default.word,
        async wait() {
          console.log('waiting');
          while (!existsSync('finish')) await setTimeout(5);
          return word;
        },
      };
    });`,
  'words/word.js': "export const word = 'one';",
  'late/late.cjs': "module.exports = require('../data/late.json');",
  'data/late.json': '{ "word": "early" }',
};

const saying = (word) => ({ 'words/word.js': `export const word = '${word}';` });

/** Starts `serve --watch`, and resolves once it serves. */
async function watching(test, line, options) {
  const program = start(test, ['serve', ...line.split(' '), '--watch', '--shards', '1'], options);
  await program.says(/Serving .*\n/);
  const places = () =>
    [...program.output.stdout.matchAll(/^(?:Serving .*|Admin) at (\S+)/gm)].map(([, at]) => at);
  const addresses = places();
  const waitFor = (condition) =>
    until(() => (assert.equal(program.output.code, undefined, program.output.stderr), condition()), 120_000);
  return {
    ...program,
    addresses,
    /** Writes files, and waits for the next server, which must have the addresses of the first. */
    async restartsAfter(files) {
      const before = places().length;
      write(options.cwd, files);
      await waitFor(() => places().length >= before + addresses.length);
      assert.deepEqual(places().slice(-addresses.length), addresses);
    },
    async complainsAfter(files, pattern) {
      const before = program.output.stderr.length;
      write(options.cwd, files);
      await waitFor(() => pattern.test(program.output.stderr.slice(before)));
    },
    /** The output closes only when the server's process has ended too. */
    async stop(signal = 'SIGTERM') {
      program.child.kill(signal);
      return (await program.done).code;
    },
  };
}

describe('serve --watch', { concurrency: 2 }, () => {
  it('fails no call of busy clients across restarts, and keeps state and ports', async (test) => {
    const cwd = project(test, { ...FILES, 'counter.js': COUNTER_MODULE });
    const line = `demo.js counter.js --store data/a.db --listen 0 --listen ${HTTP} --listen unix:s --admin 0`;
    const server = await watching(test, line, { cwd });
    const [native, web, , admin] = server.addresses;
    const Counter = service('demo.Counter', { add: method([t.u32], t.u32, { shardBy: 0 }) });
    const clients = await Promise.all(
      [native, web, `unix:${join(cwd, 's')}`].map((at) => newClient(test, at)),
    );
    const idle = (await newClient(test, native)).get(Demo);
    assert.equal(await idle.word(), 'one');
    const callers = [
      ...clients.map((client) => () => client.get(Demo).word()),
      ...[1, 2, 3].map(() => () => post(web, 'demo.Demo/word')),
    ];
    const counters = [() => clients[0].get(Counter).add(1), () => post(web, 'demo.Counter/add', [2])];
    let isBusy = true;
    const busy = Promise.all([
      ...callers.map(async (call) => {
        while (isBusy) assert.match(await call(), /^(one|two|three|four)$/);
      }),
      ...counters.map(async (add) => {
        for (let total = 41; isBusy; total++) assert.equal(await add(), total);
      }),
    ]);
    try {
      for (const word of ['two', 'three', 'four']) {
        await Promise.race([busy, server.restartsAfter(saying(word))]);
        for (const call of [...callers, () => idle.word()]) assert.equal(await call(), word);
      }
    } finally {
      isBusy = false;
    }
    await busy;
    assert.equal(await (await fetch(`${admin}/readyz`)).text(), 'ready\n');
    assert.equal(await server.stop(), 0);
    assert.equal(server.output.stderr.replace(/.*(Experimental|trace-warnings).*\n/g, ''), '');
  });

  it('drains the calls in flight, and holds new ones for the next server', async (test) => {
    const cwd = project(test, FILES);
    const server = await watching(test, `demo.js --listen 0 --listen ${HTTP} --admin 0`, { cwd });
    const [native, web, admin] = server.addresses;
    const demo = (await newClient(test, native)).get(Demo);
    const inFlight = [demo.wait(), post(web, 'demo.Demo/wait')];
    await server.says(/waiting\n[^]*waiting\n/);
    const restarted = server.restartsAfter(saying('two'));
    await until(async () => (await (await fetch(`${admin}/readyz`)).text()) === 'draining\n', 120_000);
    const meanwhile = [demo.word(), post(web, 'demo.Demo/word')];
    write(cwd, { finish: '' });
    assert.deepEqual(await Promise.all([...inFlight, ...meanwhile]), ['one', 'one', 'two', 'two']);
    await restarted;
    assert.equal(await server.stop('SIGINT'), 0);
  });

  it('follows each kind of import, and outlives changes that do not load or start, with no optional package', async (test) => {
    const { cwd, root } = bareProject(test, FILES);
    const server = await watching(test, `demo.js --listen ${HTTP}`, { cwd, root });
    const call = (name) => post(server.addresses[0], `demo.Demo/${name}`);
    assert.equal(await call('late'), 'early');
    await server.restartsAfter({ 'data/late.json': '{ "word": "late" }', 'words/unused.json': '' });
    assert.equal(await call('late'), 'late');

    const pid = await call('pid');
    await server.complainsAfter({ 'words/word.js': 'export const word = ;' }, /Unexpected token[^]*goes on/);
    mkdirSync(join(cwd, 'far/away'), { recursive: true });
    const importing = { 'words/word.js': "export * from '../far/away/new.js';" };
    await server.complainsAfter(importing, /Cannot find module[^]*goes on/);
    assert.deepEqual([await call('word'), await call('pid')], ['one', pid]);
    await server.restartsAfter({ 'far/away/new.js': "export const word = 'new';" });
    assert.equal(await call('word'), 'new');

    await server.complainsAfter(saying('unbuildable'), /no database[^]*server exited/);
    await assert.rejects(call('word'), /fetch failed/);
    write(cwd, { 'words/word.js': "console.log('stuck'); for (;;); export const word = 'stuck';" });
    await server.says(/stuck\n/);
    await server.restartsAfter(saying('mended'));
    assert.equal(await call('word'), 'mended');

    process.kill(await call('pid'), 'SIGKILL');
    await server.complainsAfter({}, /server exited \(SIGKILL\)/);
    await server.restartsAfter(saying('back'));
    assert.equal(await call('word'), 'back');
    assert.equal(await server.stop(), 0);
  });

  it('follows the config and its interceptors, keeps the state of memory(), and frees a port that the config wants', async (test) => {
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const { port } = probe.address();
    await once(probe.close(), 'close');
    const cwd = project(test, {
      'counter.js': COUNTER_MODULE,
      'secrets/token.ts': "export const token: string = 'first';",
      'around/add.ts': 'export default async (call: unknown, next: () => number) => await next();',
      'config.ts': `
        import { createServer } from 'node:net';
        import { memory } from 'shardrpc/state';
        import { token } from './secrets/token.js';
        createServer().listen(${port}, '127.0.0.1');
        export default {
          store: memory(),
          authenticate: ({ credentials }) => credentials === token,
          interceptors: [new URL('./around/add.ts', import.meta.url)],
        };`,
    });
    const server = await watching(test, `counter.js --config config.ts --listen ${HTTP}`, { cwd });
    const add = (token) =>
      post(server.addresses[0], 'demo.Counter/add', [1], { authorization: `Bearer ${token}` });
    assert.equal(await add('first'), 41);
    await server.restartsAfter({ 'secrets/token.ts': "export const token = 'second';" });
    assert.deepEqual([await add('first'), await add('second')], [401, 42]);
    await server.restartsAfter({
      'around/add.ts': 'export default async (call, next) => 100 + (await next());',
    });
    assert.equal(await add('second'), 143);
    await server.complainsAfter({ 'config.ts': 'export const shards = 1;' }, /no default export[^]*goes on/);
    assert.deepEqual([await add('first'), await add('second')], [401, 144]);
    assert.equal(await server.stop(), 0);
  });

  it(
    "gives authenticate the client's own address and certificate, and passes SIGHUP on",
    { skip: NO_OPENSSL },
    async (test) => {
      const cwd = project(test, {
        ...FILES,
        'config.js': `export default { authenticate: (peer) => peer.remoteAddress + peer.certificate.subject.CN };`,
        'who.js': `
        import { implement, method, service, t } from 'shardrpc';
        const Who = service('demo.Who', { who: method([], t.string, { context: true }) });
        export default implement(Who, { who: ({ principal }) => principal });`,
      });
      const { server: own, authority } = certificates();
      const tls = `--cert ${own.files.cert} --key ${own.files.key} --ca ${authority.files.cert}`;
      const server = await watching(
        test,
        `who.js demo.js --config config.js --listen https://127.0.0.1:0 ${tls}`,
        { cwd },
      );
      await server.restartsAfter(saying('two'));
      const options = { method: 'POST', ...identity('alice'), ...trust() };
      const [response] = await once(
        request(`${server.addresses[0]}/demo.Who/who`, options).end('{}'),
        'response',
      );
      assert.equal(JSON.parse((await response.toArray()).join('')), '127.0.0.1alice');
      server.child.kill('SIGHUP');
      await server.says(/Read the certificate again/);
      assert.equal(await server.stop(), 0);
    },
  );

  for (const way of ['SIGKILL', 'Ctrl-C']) {
    it(`drains, and leaves no process or file, after ${way}`, async (test) => {
      const cwd = project(test, { ...FILES, '.tmp/.keep': '' });
      const env = { ...process.env, TMPDIR: join(cwd, '.tmp') };
      const server = await watching(test, 'demo.js --listen 0', { cwd, env, detached: true });
      const call = (await newClient(test, server.addresses[0])).get(Demo).wait();
      await server.says(/waiting\n/);
      if (way === 'SIGKILL') server.child.kill('SIGKILL');
      else process.kill(-server.child.pid, 'SIGINT');
      write(cwd, { finish: '' });
      assert.equal(await call, 'one');
      const { code, stderr } = await server.done;
      assert.deepEqual([code, stderr], [way === 'SIGKILL' ? way : 0, '']);
      assert.deepEqual(readdirSync(env.TMPDIR), ['.keep']);
    });
  }

  it('leaves no process when it is killed while its server is stuck', async (test) => {
    const cwd = project(test, {
      'stuck.js':
        "console.log('stuck'); for (const end = Date.now() + 60_000; Date.now() < end; ) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000); console.log('released');",
    });
    const env = { ...process.env, TMPDIR: cwd };
    const server = start(test, 'serve stuck.js --listen 0 --watch'.split(' '), { cwd, env });
    await server.says(/stuck\n/);
    server.child.kill('SIGKILL');
    assert.doesNotMatch((await server.done).stdout, /released/);
  });

  const api = (more = '') => `
    import { word } from '@/word';
    /** @rpc demo.Text */
    export function say(): string { return word; }
    ${more}`;
  const SOURCES = {
    'tsconfig.json': JSON.stringify({
      compilerOptions: { strict: true, module: 'preserve', lib: ['es2022'], paths: { '@/*': ['./lib/*'] } },
    }),
    'lib/word.ts': "export const word: string = 'one';",
    'src/api.ts': api(),
  };

  it('generates a folder again as gen did, and outlives changes that do not generate or load', async (test) => {
    const cwd = project(test, SOURCES);
    assert.equal((await cli(test, 'gen src --out rpc --openapi'.split(' '), { cwd })).code, 0);
    const server = await watching(test, 'rpc --listen 0', { cwd });
    const [address] = server.addresses;
    const text = (await newClient(test, address)).get(service('demo.Text', { say: method([], t.string) }));
    await server.restartsAfter({ 'lib/word.ts': "export const word: string = 'two';" });
    assert.equal(await text.say(), 'two');

    const loose = '/** @rpc demo.Text */ export function loose(value: any): void {}';
    await server.complainsAfter({ 'src/api.ts': api(loose) }, /is any[^]*Nothing was written/);
    await server.complainsAfter({ 'src/api.ts': api("throw new Error('no vault');") }, /no vault[^]*goes on/);
    assert.equal(await text.say(), 'two');

    await server.restartsAfter({
      'src/api.ts': api('/** @rpc demo.Text */ export function added(): void {}'),
      'src/new/more.ts': '/** @rpc demo.More */ export function more(): number { return 7; }',
    });
    assert.deepEqual(await cli(test, ['call', address, 'demo.More.more']), printed('7'));
    assert.equal(await text.say(), 'two');
    assert.match(readFileSync(join(cwd, 'rpc/demo.Text/openapi.json'), 'utf8'), /added/);
    assert.equal(await server.stop(), 0);

    rmSync(join(cwd, 'rpc/gen.json'));
    const { code, stderr } = await cli(test, ['serve', 'rpc', '--watch', '--listen', '0'], { cwd });
    assert.match(stderr, /rpc has no record of how it was generated. Run shardrpc gen once/);
    assert.equal(code, 1);
  });

  it('generates from the sources that it is given, with --out', async (test) => {
    const cwd = project(test, SOURCES);
    const server = await watching(test, `src --out rpc --listen ${HTTP}`, { cwd });
    await server.restartsAfter({
      'src/api.ts': api('/** @rpc demo.Text */ export function one() { return 1; }'),
    });
    assert.equal(await post(server.addresses[0], 'demo.Text/one'), 1);
    assert.equal(await server.stop(), 0);
  });
});
