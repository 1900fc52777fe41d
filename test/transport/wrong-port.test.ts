import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect as connectSocket } from 'node:net';
import { it } from 'node:test';
import { connect } from '../../lib/index.js';
import { identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { newServer, until } from '../support/harness.js';

const KINDS = {
  native: { scheme: 'tcp' },
  classic: { scheme: 'tcp', dialect: 'classic' },
  tls: { scheme: 'tls', secure: true },
  ws: { scheme: 'ws', webSocketPackage: 'ws' },
  wss: { scheme: 'wss', secure: true, webSocketPackage: 'ws' },
};

async function listen(test, kind) {
  const { scheme, secure, ...options } = KINDS[kind];
  const warnings = [];
  const logger = { debug() {}, info() {}, warn: (_, message) => warnings.push(message), error() {} };
  const tls = secure && identity('server');
  const { address } = await newServer(test, { logger }).listen(`${scheme}://127.0.0.1:0`, {
    ...options,
    tls,
  });
  return { port: Number(/\d+$/.exec(address)[0]), warnings };
}

for (const [client, port, told, logged] of [
  ['ws', 'native', /does not speak HTTP/, /looks like HTTP/],
  ['ws', 'classic', /may not be a ws:\/\/ one/, /looks like HTTP/],
  ['ws', 'tls', /may not be a ws:\/\/ one/, /looks like plain HTTP/],
  ['ws', 'wss', /may not be a ws:\/\/ one/, /looks like plain HTTP/],
  ['tls', 'native', /does not speak TLS/, /looks like TLS/],
  ['tls', 'classic', /may not speak TLS/, /looks like TLS/],
  ['tls', 'ws', /does not speak TLS/],
  ['tls', 'wss', /looks like HTTP/],
  ['wss', 'native', /does not speak TLS/, /looks like TLS/],
  ['wss', 'tls', /does not speak HTTP/, /looks like HTTP/],
  ['native', 'ws', /looks like HTTP/],
  ['native', 'classic', /looks like the classic dialect/, /looks like the native dialect/],
  ['classic', 'native', /looks like the native dialect/, /looks like the classic dialect/],
  ['classic', 'ws', /looks like HTTP/],
]) {
  it(`tells a ${client} client that it has dialled a ${port} port`, { skip: NO_OPENSSL }, async (test) => {
    const server = await listen(test, port);
    const { scheme, secure, dialect } = KINDS[client];
    await assert.rejects(
      connect(`${scheme}://127.0.0.1:${server.port}`, { dialect, tls: secure && trust() }),
      told,
    );
    if (logged === undefined) return;
    await until(() => server.warnings.length > 0);
    assert.match(server.warnings[0], logged);
  });
}

it('tells a client without TLS that a silent port may expect it', { skip: NO_OPENSSL }, async (test) => {
  const { port, warnings } = await listen(test, 'tls');
  // On a busy machine, the time may be up before there is a connection.
  await until(() =>
    connect(port, { connectTimeoutMs: 100 }).catch(({ message }) => /may expect TLS/.test(message)),
  );
  await until(() => warnings.some((message) => /does not speak TLS/.test(message)));
});

it('names each HTTP method, and the PROXY protocol', async (test) => {
  const { port, warnings } = await listen(test, 'native');
  for (const word of [
    'GET',
    'HEAD',
    'POST',
    'PUT',
    'DELETE',
    'OPTIONS',
    'PATCH',
    'CONNECT',
    'PRI',
    'PROXY',
  ]) {
    await once(connectSocket(port, '127.0.0.1').end(`${word} * HTTP/1.1\r\n\r\n`).resume(), 'close');
    assert.match(warnings.pop(), word === 'PROXY' ? /PROXY protocol/ : /looks like HTTP/);
  }
});
