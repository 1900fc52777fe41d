import assert from 'node:assert/strict';
import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { describe, it } from 'node:test';
import { connectCluster } from '../../lib/cluster.js';
import { configureShared, connect } from '../../lib/index.js';
import { connectSync } from '../../lib/sync.js';
import { readTlsOptions, renewTlsOptions } from '../../lib/transport/tls-options.js';
import { identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { newServer } from '../support/harness.js';
import { Who } from './who.js';

const utf16 = (pem) => Buffer.from(`\uFEFF${pem.replaceAll('\n', '\r\n')}`, 'utf16le');

const FORMS = {
  indented: (pem) => `tls:\n  pem: |\n${pem.replace(/^/gm, '    ')}`,
  'with tabs and no-break spaces': (pem) => pem.replaceAll('\n', ' \n\t\u00a0'),
  'with escapes': (pem) => pem.replaceAll('\n', '\\n'),
  'in JSON, twice over': (pem) => JSON.stringify(JSON.stringify(pem.replaceAll('\n', '\r\n'))),
  'in JSON that escapes more': (pem) => JSON.stringify(pem).replaceAll('/', '\\/').replaceAll('+', '\\u002B'),
  'as a JSON array of lines': (pem) => JSON.stringify(pem.split('\n'), undefined, 2),
  'in a .env file': (pem) => `PEM='${pem.trim()}'`,
  'with CRLF and a byte-order mark': (pem) => Buffer.from(`\uFEFF${pem.replaceAll('\n', '\r\n')}`),
  'with CR': (pem) => pem.replaceAll('\n', '\r'),
  'with blank lines': (pem) => pem.replaceAll('\n', '\n\n'),
  'in UTF-16': utf16,
  'in big-endian UTF-16': (pem) => new Uint8Array(utf16(pem).swap16()),
  'in UTF-16 that was read as UTF-8': (pem) => utf16(pem).toString(),
  'on one line': (pem) => pem.replaceAll('\n', ' '),
  'without line ends': (pem) => pem.replaceAll('\n', ''),
  'in base64': (pem) => Buffer.from(pem).toString('base64'),
};

describe('PEM', { skip: NO_OPENSSL }, () => {
  for (const [name, form] of Object.entries(FORMS)) {
    it(`is read ${name}`, () => {
      const tls = { ...identity('server'), ca: trust().ca + identity('stranger').cert };
      assert.deepEqual(readTlsOptions({ key: form(tls.key), cert: form(tls.cert), ca: form(tls.ca) }), tls);
    });
  }

  it('is read from one file for key and certificate, and a certificate from DER', () => {
    const { key, cert } = identity('server');
    const ca = [new X509Certificate(trust().ca).raw];
    assert.deepEqual(readTlsOptions({ key: cert + key, cert: key + cert, ca }), {
      key,
      cert,
      ca: [trust().ca],
    });
  });

  it('does not trust an authority that is commented out', () => {
    const ca = `${identity('stranger').cert.replace(/^/gm, '# ')}\n${trust().ca}`;
    assert.deepEqual(readTlsOptions({ ca }), trust());
  });

  for (const type of ['pkcs8', 'sec1']) {
    it(`is read as an encrypted ${type} key`, () => {
      const { key: plain, cert } = identity('server');
      const key = createPrivateKey(plain).export({
        type,
        format: 'pem',
        cipher: 'aes-128-cbc',
        passphrase: 'pw',
      });
      for (const form of [FORMS.indented, FORMS['on one line'], FORMS['as a JSON array of lines']])
        assert.equal(readTlsOptions({ key: form(key), cert, passphrase: 'pw' }).key, key);
      assert.equal(readTlsOptions({ key: [{ pem: utf16(key), passphrase: 'pw' }], cert }).key[0].pem, key);
      assert.throws(() => readTlsOptions({ key, cert }), /tls.key is encrypted, and there is no passphrase/);
      assert.throws(() => readTlsOptions({ key, cert, passphrase: 'no' }), /does not open it/);
    });
  }

  it('is refused with the name of its option', () => {
    const { key, cert } = identity('server');
    const otherKind = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' });
    for (const [tls, message] of [
      [{ ca: '/etc/ssl/ca.pem' }, /tls.ca is not PEM: it looks like a file's name/],
      [{ ca: Buffer.alloc(0) }, /tls.ca is not PEM/],
      [{ ca: [cert, 7] }, /tls.ca\[1\] must be PEM/],
      [{ key, cert: cert + cert.slice(0, 100) }, /tls.cert has damaged PEM: certificate 2/],
      [{ ca: cert.replace(/\n.*\n/, '\n') }, /tls.ca has damaged PEM: certificate 1/],
      [{ key: cert, cert }, /tls.key has no private key/],
      [{ key, cert: key }, /tls.cert has no certificate/],
      [{ key: key.replace(/\n.*\n/, '\n'), cert }, /tls.key has damaged PEM/],
      [{ key: otherKind, cert }, /tls.key and tls.cert are a mismatch/],
      [{ key, cert: trust().ca + cert }, /that of the first certificate/],
      [{ crl: cert }, /tls.crl has no revocation list/],
    ])
      assert.throws(() => readTlsOptions(tls), message);
  });

  it('is left out with a warning where Node would skip it: in ca, beside a good authority or unused', async (test) => {
    const warned = test.mock.method(process, 'emitWarning', () => {});
    const [{ ca }, { key }] = [trust(), identity('server')];
    assert.deepEqual(readTlsOptions({ ca: [ca, Buffer.alloc(0), key] }), { ca: [ca] });
    assert.deepEqual(readTlsOptions({ ca: ca + ca.slice(0, 100) }), { ca });
    const { address } = await newServer(test).listen('tls://127.0.0.1:0', {
      tls: { ...identity('server'), ca: 'none' },
    });
    await (await connect(address, { tls: { ca: Buffer.alloc(0), rejectUnauthorized: false } })).close();
    const warnings = warned.mock.calls.map((call) => call.arguments[0]).join('\n');
    assert.match(
      warnings,
      /ca\[1\] is not PEM.*\n.*ca\[2\] has no certificate.*\n.*certificate 2 is cut short/,
    );
  });

  it('must be whole in a renewal, which switches no check off by an undefined', () => {
    const current = { ...identity('server'), ...trust(), requestCert: true };
    assert.equal(renewTlsOptions(current, { requestCert: undefined }).requestCert, true);
    assert.throws(() => renewTlsOptions(current, { ca: current.ca + current.ca.slice(0, 100) }), /damaged/);
  });

  it('is checked by every kind of client and listener', async (test) => {
    const [address, tls, message] = ['tls://127.0.0.1:0', { ca: 'none' }, /tls.ca is not PEM/];
    await assert.rejects(
      newServer(test).listen(address, { tls: { ...identity('server'), requestCert: true, ...tls } }),
      message,
    );
    await assert.rejects(connect(address, { tls }), message);
    await assert.rejects(connect([address], { tls }), message);
    assert.throws(() => connectSync(address, { tls }), message);
    assert.throws(() => configureShared(Who, address, { tls }), message);
    const etcd = { hosts: '127.0.0.1:0' };
    await assert.rejects(connectCluster({ etcd, tls }), message);
    await assert.rejects(
      connectCluster({ etcd: { ...etcd, credentials: { rootCertificate: 'none' } } }),
      /etcd.credentials.rootCertificate is not PEM/,
    );
  });
});
