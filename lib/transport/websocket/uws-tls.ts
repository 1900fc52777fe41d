/** Gives Node's TLS options to uWebSockets.js. They have been through `readTlsOptions`, so their PEM is strings. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TlsOptions } from 'node:tls';
import type * as Uws from '@trufflesuite/uws-js-unofficial';
import { certificatesIn } from '../pem.js';

/** The library has a TLS of its own, BoringSSL, which lacks some of Node's ciphers and kinds of key. */
export class UwsTlsError extends Error {}

const SUPPORTED = ['key', 'cert', 'ca', 'passphrase', 'ciphers'];

/** What uWebSockets.js cannot do with these options, if anything. */
export function tlsBeyondUws(tls: TlsOptions): string | undefined {
  if (tls.requestCert) return 'cannot check client certificates';
  const other = Object.entries(tls).find(
    ([name, value]) => value !== undefined && name !== 'requestCert' && !SUPPORTED.includes(name),
  );
  if (other !== undefined) return `does not take tls.${other[0]}`;
  const keys = [tls.key].flat();
  return keys.length === 1 && typeof keys[0] === 'string' ? undefined : 'takes only one key, as plain PEM';
}

/** Node sends the issuers that it finds in `ca` with a certificate that comes alone. uWebSockets.js sends only its file. */
function chainOf({ cert, ca }: TlsOptions): string {
  const chain = certificatesIn([cert].flat().join(''));
  if (chain.length > 1) return chain.join('');
  const known = [ca || []].flat().flatMap((pem) => certificatesIn(pem as string));
  // The loop also visits what it appends.
  for (const subject of chain) {
    const issuer = known.find((each) => subject.checkIssued(each));
    if (issuer !== undefined && !chain.some(({ raw }) => raw.equals(issuer.raw))) chain.push(issuer);
  }
  return chain.join('');
}

/** uWebSockets.js reads a key only from a file, so for a moment there is one, in a folder that only this user can open. */
export function secureApp(uws: typeof Uws, tls: TlsOptions): Uws.TemplatedApp {
  const folder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
  try {
    const [key, cert] = [join(folder, 'key'), join(folder, 'cert')];
    writeFileSync(key, [tls.key].flat()[0] as string, { mode: 0o600 });
    writeFileSync(cert, chainOf(tls));
    const optional = Object.entries({ passphrase: tls.passphrase, ssl_ciphers: tls.ciphers }).filter(
      ([, value]) => value,
    );
    try {
      return uws.SSLApp({ key_file_name: key, cert_file_name: cert, ...Object.fromEntries(optional) });
    } catch (cause) {
      throw new UwsTlsError('uWebSockets.js cannot use this tls.key or these tls.ciphers', { cause });
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
}
