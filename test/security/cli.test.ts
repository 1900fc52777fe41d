import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { WebSocket } from 'ws';
import { cli, printed, start } from '../cli/support.js';
import { certificates, identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { newClient, newServer, scratchFolder, until } from '../support/harness.js';
import { runNode } from '../support/programs.js';
import handlers, { Who } from './who.js';

const SERVE = ['serve', 'examples/no-idl/generated', '--shards', '1'];
const caFlags = () => ['--ca', certificates().authority.files.cert];
const certFlags = (name) => [
  '--cert',
  certificates()[name].files.cert,
  '--key',
  certificates()[name].files.key,
];
const whoAt = (address) => ['call', address, 'test.Who.who', '0'];
const printedAs = (principal) => printed(JSON.stringify(JSON.stringify(principal)));

async function listen(test, authenticate, options) {
  const server = newServer(test, { authenticate });
  server.bind(Who, handlers);
  return (await server.listen(0, options)).address;
}

async function fails(test, args, exitCode, message) {
  const { code, stdout, stderr } = await cli(test, args);
  assert.deepEqual([code, stdout], [exitCode, ''], stderr);
  assert.match(stderr, message);
  assert.doesNotMatch(stderr, /hunter2/);
}

describe('the command line', { concurrency: 2 }, () => {
  it('takes credentials from a flag, a file or the environment', async (test) => {
    const address = await listen(test, ({ credentials }) => credentials !== 'hunter2' && credentials);
    const file = join(scratchFolder(test), 'token');
    const who = whoAt(address);
    assert.deepEqual(await cli(test, [...who, '--credentials', '123']), printedAs('123'));
    const text = '\uFEFF{"user": "alice"}\r\n';
    for (const bytes of [
      Buffer.from(text),
      Buffer.from(text, 'utf16le'),
      Buffer.from(text, 'utf16le').swap16(),
    ]) {
      writeFileSync(file, bytes);
      assert.deepEqual(await cli(test, [...who, '--credentials', `@${file}`]), printedAs({ user: 'alice' }));
    }
    const env = { SHARDRPC_CREDENTIALS: 'token' };
    assert.equal(await runNode(test, ['dist/lib/cli/main.js', ...who], env), printedAs('token').stdout);
    await fails(test, ['list', address], 1, /UNAUTHENTICATED/);
    await fails(test, ['list', address, '--credentials', 'hunter2'], 1, /UNAUTHENTICATED/);
    await fails(test, ['list', address, '--credentials', '{hunter2'], 2, /not JSON/);
    await fails(test, ['list', address, '--credentials', '@hunter2'], 2, /ENOENT/);
  });

  it('calls over mutual TLS', { skip: NO_OPENSSL }, async (test) => {
    const tls = { ...identity('server'), ...trust(), requestCert: true };
    const address = await listen(test, ({ certificate }) => certificate.subject.CN, { tls });
    assert.deepEqual(
      await cli(test, [...whoAt(address), ...caFlags(), ...certFlags('alice')]),
      printedAs('alice'),
    );
    await fails(test, ['list', address, ...certFlags('alice')], 1, /certificate/);
    await fails(test, ['list', address, ...certFlags('alice').slice(0, 2)], 2, /go together/);
    await fails(test, ['list', address, '--ca', 'package.json'], 2, /--ca package.json is not PEM/);
  });

  it(
    'serves mutual TLS at a bare address, from files as people save them, and renews',
    { skip: NO_OPENSSL },
    async (test) => {
      const folder = scratchFolder(test);
      const [key, cert, ca] = ['key', 'cert', 'ca'].map((name) => join(folder, name));
      const save = (name) => {
        writeFileSync(key, JSON.stringify(identity(name).key));
        writeFileSync(cert, `\uFEFF${identity(name).cert}`, 'utf16le');
      };
      save('stranger');
      writeFileSync(ca, trust().ca.replace(/^/gm, '  '));
      const server = start(test, [...SERVE, '--listen', '0', '--key', key, '--cert', cert, '--ca', ca]);
      const [, address] = await server.says(/at (tls:\S+)\n/);
      writeFileSync(cert, '');
      server.child.kill('SIGHUP');
      await until(() => /stays as it was: --cert .*cert is not PEM/.test(server.output.stderr));
      save('server');
      server.child.kill('SIGHUP');
      await server.says(/Read the certificate again/);
      assert.match(
        (await cli(test, ['list', address, '--ca', ca, ...certFlags('alice')])).stdout,
        /demo.Text/,
      );
      await fails(test, ['list', address, ...caFlags()], 1, /UNAVAILABLE/);
    },
  );

  it('serves WebSockets to the origins that it is given', { skip: NO_OPENSSL }, async (test) => {
    const listens = ['--listen', 'wss://127.0.0.1:0', '--listen', 'ws://127.0.0.1:0'];
    const server = start(test, [
      ...SERVE,
      ...listens,
      ...certFlags('server'),
      '--origin',
      'https://app.example',
    ]);
    const [, secure, plain] = await server.says(/at (wss:\S+)\n.* at (ws:\S+)\n/);
    await newClient(test, secure, { tls: trust() });
    const page = new WebSocket(plain, { origin: 'https://app.example' });
    await once(page, 'open');
    page.terminate();
    await assert.rejects(once(new WebSocket(plain, { origin: 'https://other.example' }), 'open'), /403/);
  });

  it('does not serve with a flag that would do nothing', { skip: NO_OPENSSL }, async (test) => {
    await fails(test, [...SERVE, '--listen', 'ws://127.0.0.1:0', ...certFlags('server')], 2, /--cert needs/);
    await fails(test, [...SERVE, '--listen', '0', ...caFlags()], 2, /--ca needs/);
    await fails(test, [...SERVE, '--listen', '0', '--origin', '*'], 2, /--origin needs/);
    await fails(test, [...SERVE, '--listen', 'tls://127.0.0.1:0'], 2, /needs --cert/);
  });
});
