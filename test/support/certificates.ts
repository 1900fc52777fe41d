import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { skipWithout } from './programs.js';

/** The `skip` option of a test that needs certificates. */
export const NO_OPENSSL = skipWithout('openssl', 'openssl');

let made;

/**
 * Made once per process: an `authority`, what it has signed (`server` for 127.0.0.1, `elsewhere` for another
 * name, the client `alice`, and an `intermediate` that has signed a `leaf` for 127.0.0.1), and a `stranger` that has
 * signed its own. Each has `key`, `cert` and `files`.
 */
export function certificates() {
  if (made !== undefined) return made;
  const folder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  // The system's configuration would add extensions of its own.
  writeFileSync(join(folder, 'config'), '[req]\ndistinguished_name=name\n[name]\n');
  function issue(name, extension, issuer) {
    const files = { key: join(folder, `${name}.key`), cert: join(folder, `${name}.pem`) };
    const args = [
      ...'req -x509 -config config -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' '),
      ...['-subj', `/CN=${name}`, '-addext', extension, '-keyout', files.key, '-out', files.cert],
      ...(issuer === undefined ? [] : ['-CA', issuer.files.cert, '-CAkey', issuer.files.key]),
    ];
    execFileSync('openssl', args, { cwd: folder, stdio: 'pipe' });
    return { key: readFileSync(files.key, 'utf8'), cert: readFileSync(files.cert, 'utf8'), files };
  }
  const authority = issue('authority', 'basicConstraints=critical,CA:TRUE');
  const intermediate = issue('intermediate', 'basicConstraints=critical,CA:TRUE', authority);
  return (made = {
    authority,
    server: issue('server', 'subjectAltName=IP:127.0.0.1', authority),
    elsewhere: issue('elsewhere', 'subjectAltName=DNS:elsewhere.invalid', authority),
    alice: issue('alice', 'extendedKeyUsage=clientAuth', authority),
    intermediate,
    leaf: issue('leaf', 'subjectAltName=IP:127.0.0.1', intermediate),
    stranger: issue('stranger', 'subjectAltName=IP:127.0.0.1'),
  });
}

/** The `key` and `cert` of one of `certificates()`. */
export function identity(name) {
  const { key, cert } = certificates()[name];
  return { key, cert };
}

export const trust = () => ({ ca: certificates().authority.cert });
