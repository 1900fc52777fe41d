import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import { connect as connectTls } from 'node:tls';
import { connect } from '../../lib/index.js';
import { identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { failsWith, newClient, newServer } from '../support/harness.js';
import { dialRaw } from '../support/raw-native.js';
import handlers, { Who } from './who.js';

const unavailable = (attempt, message) => failsWith(attempt, 'UNAVAILABLE', 'not-executed', message);
const mutual = () => ({ ...identity('server'), ...trust(), requestCert: true });

async function start(test, scheme, tls, options) {
  const server = newServer(test, options);
  server.bind(Who, handlers);
  return { server, ...(await server.listen(`${scheme}://127.0.0.1:0`, { tls })) };
}

for (const scheme of ['tls', 'wss']) {
  describe(`${scheme}://`, { skip: NO_OPENSSL }, () => {
    it('refuses a server that it does not trust, before it sends credentials', async (test) => {
      let asked = 0;
      const credentials = () => ++asked;
      const signed = await start(test, scheme, identity('server'));
      await unavailable(connect(signed.address, { credentials }), /unable to verify/);
      const stranger = await start(test, scheme, identity('stranger'));
      await unavailable(connect(stranger.address, { credentials, tls: trust() }), /self.signed/);
      assert.equal(asked, 0);
    });

    it('refuses a certificate for another name', async (test) => {
      const { address } = await start(test, scheme, identity('elsewhere'));
      await unavailable(connect(address, { tls: trust() }), /does not match/);
      await newClient(test, address, { tls: { ...trust(), servername: 'elsewhere.invalid' } });
    });

    it('does not listen without a key that fits its certificate', async (test) => {
      const { cert } = identity('server');
      for (const tls of [undefined, { cert }, { cert: '', key: '' }])
        await assert.rejects(start(test, scheme, tls), /pass tls: { key, cert }/);
      await assert.rejects(start(test, scheme, { cert, key: identity('alice').key }), /mismatch/);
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

  it('is not offered by wss://, which cannot check it', async (test) => {
    await assert.rejects(start(test, 'wss', mutual()), /cannot check client certificates/);
  });
});

it('closes a connection whose TLS handshake is slow', { skip: NO_OPENSSL }, async (test) => {
  const { address } = await start(test, 'tls', identity('server'), { limits: { handshakeTimeoutMs: 50 } });
  assert.deepEqual(await (await dialRaw(test, new URL(address).host)).rest(), []);
});

it('never ignores TLS options', async (test) => {
  for (const address of ['tcp://127.0.0.1:0', 'ws://127.0.0.1:0']) {
    await assert.rejects(connect(address, { tls: {} }), /needs a tls:/);
    await assert.rejects(newServer(test).listen(address, { tls: {} }), /needs a tls:/);
  }
});
