import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import { connect as connectTls } from 'node:tls';
import { connect } from '../../lib/index.js';
import { loadUws } from '../../lib/transport/websocket/packages.js';
import { certificates, identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { failsWith, newClient, newServer } from '../support/harness.js';
import { dialRaw } from '../support/raw-native.js';
import handlers, { Who } from './who.js';

const unavailable = (attempt, message) => failsWith(attempt, 'UNAVAILABLE', 'not-executed', message);
const mutual = () => ({ ...identity('server'), ...trust(), requestCert: true });

async function listen(test, scheme, listenOptions, options) {
  const server = newServer(test, options);
  server.bind(Who, handlers);
  const { address, setTls } = await server.listen(`${scheme}://127.0.0.1:0`, listenOptions);
  return { server, address, setTls };
}

const start = (test, scheme, tls, options) => listen(test, scheme, { tls }, options);

/** The name in the certificate that a new connection is shown. */
async function shownAt(address) {
  const socket = connectTls({ ...trust(), host: '127.0.0.1', port: Number(new URL(address).port) });
  await once(socket, 'secureConnect');
  const { CN } = socket.getPeerCertificate().subject;
  socket.destroy();
  return CN;
}

const LISTENERS = [
  ['tls://', 'tls', undefined],
  ['wss:// on ws', 'wss', 'ws'],
  ...((await loadUws()) === undefined ? [] : [['wss:// on uWebSockets.js', 'wss', 'uWebSockets.js']]),
];

for (const [title, scheme, webSocketPackage] of LISTENERS) {
  const start = (test, tls) => listen(test, scheme, { tls, webSocketPackage });

  describe(title, { skip: NO_OPENSSL }, () => {
    it('refuses a server that it does not trust, before it sends credentials', async (test) => {
      let asked = 0;
      const credentials = () => ++asked;
      const signed = await start(test, identity('server'));
      await unavailable(connect(signed.address, { credentials }), /unable to verify/);
      const stranger = await start(test, identity('stranger'));
      await unavailable(connect(stranger.address, { credentials, tls: trust() }), /self.signed/);
      assert.equal(asked, 0);
    });

    it('refuses a certificate for another name', async (test) => {
      const { address } = await start(test, identity('elsewhere'));
      await unavailable(connect(address, { tls: trust() }), /does not match/);
      await newClient(test, address, { tls: { ...trust(), servername: 'elsewhere.invalid' } });
    });

    it('does not listen without a key that fits its certificate', async (test) => {
      const { cert } = identity('server');
      for (const tls of [undefined, { cert }, { cert: '', key: '' }])
        await assert.rejects(start(test, tls), /pass tls: { key, cert }/);
      await assert.rejects(start(test, { cert, key: identity('alice').key }), /mismatch/);
    });

    it('takes PEM that is indented, escaped or UTF-16, at both ends', async (test) => {
      const { key, cert } = identity('server');
      const { address } = await start(test, { key: JSON.stringify(key), cert: Buffer.from(cert, 'utf16le') });
      const tls = { ca: trust().ca.replace(/^/gm, '  ') };
      await newClient(test, address, { tls });
      await newClient(test, [address], { tls });
    });

    it('sends the intermediates that are in ca', async (test) => {
      const ca = certificates().intermediate.cert + trust().ca;
      assert.equal(await shownAt((await start(test, { ...identity('leaf'), ca })).address), 'leaf');
    });

    it('renews its certificate, and keeps its connections', async (test) => {
      const { server, address, setTls } = await start(test, identity('server'));
      const client = await newClient(test, address, { tls: trust() });
      const { key, cert } = identity('leaf');
      setTls({ key: JSON.stringify(key), cert: cert + certificates().intermediate.cert });
      assert.equal(await shownAt(address), 'leaf');
      await client.get(Who).who(0);
      await newClient(test, address, { tls: trust() });
      setTls(identity('server'));
      assert.equal(await shownAt(address), 'server');
      assert.equal(server.stats().reconnections, 0);
      await server.close();
      assert.throws(() => setTls(identity('server')), /closed/);
    });

    it('keeps its certificate when a renewal is bad', async (test) => {
      const { address, setTls } = await start(test, identity('server'));
      const { key, cert } = identity('leaf');
      for (const [changes, message] of [
        [{ cert }, /mismatch/],
        [{ key, cert: cert.slice(0, 200) }, /tls.cert has damaged PEM/],
        [{ key: '', cert: '' }, /not empty/],
        [{ key: undefined, cert: undefined }, /not empty/],
        [{ key, cert, ciphers: 'none such' }, /cannot be used/],
        [{ key, cert, requestCert: true }, /cannot change requestCert/],
        [undefined, /takes options/],
      ])
        assert.throws(() => setTls(changes), message);
      const later = test.mock.method(Date, 'now', () => Date.parse('2200-01-01'));
      assert.throws(() => setTls({ key, cert }), /tls.cert expired on/);
      later.mock.restore();
      assert.equal(await shownAt(address), 'server');
    });
  });
}

describe('mutual TLS', { skip: NO_OPENSSL }, () => {
  it("admits only a trusted client, and shows the hook that client's certificate", async (test) => {
    const { server, address } = await start(test, 'tls', mutual(), {
      authenticate: ({ certificate }) => certificate.subject,
    });
    await unavailable(connect(address, { tls: trust() }));
    await unavailable(connect(address, { tls: { ...trust(), ...identity('stranger') } }));
    assert.equal(server.stats().sessions, 0);
    const client = await newClient(test, address, { tls: { ...trust(), ...identity('alice') } });
    assert.equal(await client.get(Who).who(0), '{"CN":"alice"}');
  });

  it('where it is optional, shows no certificate that was not verified', async (test) => {
    const options = { authenticate: ({ certificate }) => certificate !== undefined };
    const { address } = await start(test, 'tls', { ...mutual(), rejectUnauthorized: false }, options);
    const first = connectTls({ ...trust(), host: '127.0.0.1', port: Number(new URL(address).port) });
    const [session] = await once(first.resume(), 'session');
    first.destroy();
    for (const tls of [{}, identity('stranger'), { session }])
      await failsWith(connect(address, { tls: { ...trust(), ...tls } }), 'UNAUTHENTICATED', 'not-executed');
  });

  for (const scheme of ['tls', 'wss']) {
    it(`goes on checking clients of ${scheme}:// after a renewal`, async (test) => {
      const options = { authenticate: ({ certificate }) => certificate.subject.CN };
      const { address, setTls } = await start(test, scheme, mutual(), options);
      setTls(identity('server'));
      assert.throws(() => setTls({ ca: undefined }), /cannot remove tls.ca/);
      await unavailable(connect(address, { tls: trust() }));
      const tls = { ...trust(), ...identity('alice') };
      assert.equal(await (await newClient(test, address, { tls })).get(Who).who(0), '"alice"');
      setTls({ ca: identity('stranger').cert });
      await unavailable(connect(address, { tls }));
    });
  }
});

it('closes a connection whose TLS handshake is slow', { skip: NO_OPENSSL }, async (test) => {
  const { address } = await start(test, 'tls', identity('server'), { limits: { handshakeTimeoutMs: 50 } });
  assert.deepEqual(await (await dialRaw(test, new URL(address).host)).rest(), []);
});

it('serves wss:// with ws where uWebSockets.js lacks an option', { skip: NO_OPENSSL }, async (test) => {
  for (const extra of [{ minVersion: 'TLSv1.3' }, { ciphers: 'TLS_AES_256_GCM_SHA384' }]) {
    const tls = { ...identity('server'), ...extra };
    const { address } = await start(test, 'wss', tls);
    await newClient(test, address, { tls: trust() });
    await unavailable(connect(address, { tls: { ...trust(), maxVersion: 'TLSv1.2' } }));
    await assert.rejects(listen(test, 'wss', { tls, webSocketPackage: 'uWebSockets.js' }), /cannot serve/);
  }
});

it('never ignores TLS options', async (test) => {
  const { setTls } = await newServer(test).listen(0);
  assert.throws(() => setTls({}), /needs a tls:/);
  for (const address of ['tcp://127.0.0.1:0', 'ws://127.0.0.1:0']) {
    await assert.rejects(connect(address, { tls: {} }), /needs a tls:/);
    await assert.rejects(newServer(test).listen(address, { tls: {} }), /needs a tls:/);
  }
});
