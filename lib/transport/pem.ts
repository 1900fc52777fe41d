/**
 * Reads PEM as it comes out of YAML, JSON, an environment variable or a Windows editor. OpenSSL takes only the strict
 * form, and Node skips an authority that it cannot read without a word.
 */
import { Buffer } from 'node:buffer';
import { X509Certificate } from 'node:crypto';

export type PemKind = 'certificate' | 'private key' | 'revocation list';

interface Block {
  readonly label: string;
  readonly body: string;
}

const LABELS: Record<PemKind, RegExp> = {
  certificate: /^(X509 |TRUSTED )?CERTIFICATE$/,
  'private key': /PRIVATE KEY$/,
  'revocation list': /^X509 CRL$/,
};

const BEGIN = /-----BEGIN\s+([A-Z0-9][A-Z0-9\s]*)-----/;
// The header of a key that is encrypted in OpenSSL's traditional format.
const ENCRYPTION = /^Proc-Type:4,ENCRYPTED,?DEK-Info:([\w-]+,[\dA-F]+),?/i;
const DER_SEQUENCE = 0x30;

/** The text, with its escapes undone. PEM is ASCII, so UTF-16 of either order is the same text with zeros in between. */
function textOf(bytes: Buffer): string {
  return (
    bytes
      .toString()
      .replace(/[\0\uFEFF\uFFFD]/g, '')
      .replace(/\\{1,4}u00([\da-f]{2})/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16)))
      .replace(/\\{1,4}[rn]|\r/g, '\n')
      .replace(/\\{1,4}t/g, ' ')
      // An authority that is commented out must not be trusted.
      .replace(/^[^\S\n]*["']?(#|;|\/\/[^\S\n]*-----).*/gm, '')
  );
}

/** The text of PEM, also of PEM that is in base64 as a whole, as in a Kubernetes secret, and of a certificate in DER. */
function pemTextOf(bytes: Buffer): string | undefined {
  const text = textOf(bytes);
  if (BEGIN.test(text)) return text;
  const decoded = textOf(Buffer.from(text, 'base64'));
  if (BEGIN.test(decoded)) return decoded;
  return bytes[0] === DER_SEQUENCE ? certificateOf(bytes)?.toString() : undefined;
}

function certificateOf(source: string | Buffer): X509Certificate | undefined {
  try {
    return new X509Certificate(source);
  } catch {
    return undefined;
  }
}

function blocksOf(text: string): Block[] {
  const [, ...parts] = text.split(BEGIN);
  const blocks: Block[] = [];
  for (let at = 0; at < parts.length; at += 2)
    blocks.push({ label: parts[at].trim().replace(/\s+/g, ' '), body: parts[at + 1] });
  return blocks;
}

/** The block in the strict form, or nothing if it is damaged. */
function strictFormOf({ label, body }: Block): string | undefined {
  const end = body.search(/-----END\s/);
  if (end < 0) return undefined;
  // A comma stands for the end of a line, which is all that parts the header's last digit from the key.
  const packed = body
    .slice(0, end)
    .replace(/(DEK-Info:\s*[\w-]+,[\dA-F]+)/i, '$1,')
    .replace(/[\s"'\\]/g, '')
    .replace(/^,+/, '');
  const [header = '', cipher] = ENCRYPTION.exec(packed) ?? [];
  const base64 = packed.slice(header.length).replaceAll(',', '');
  if (!/^[A-Za-z\d+/]+={0,2}$/.test(base64)) return undefined;
  const headers = cipher === undefined ? [] : ['Proc-Type: 4,ENCRYPTED', `DEK-Info: ${cipher}`, ''];
  const lines = base64.match(/.{1,64}/g)!;
  return [`-----BEGIN ${label}-----`, ...headers, ...lines, `-----END ${label}-----\n`].join('\n');
}

/**
 * The blocks of one kind, in the strict form. Errors never quote the text, which may be a key.
 * @param name Of the option or the file, for errors.
 * @param onDamage With it, a damaged block is reported and left out.
 */
export function readPem(
  given: unknown,
  kind: PemKind,
  name: string,
  onDamage?: (error: Error) => void,
): string {
  if (typeof given !== 'string' && !ArrayBuffer.isView(given))
    throw new TypeError(`${name} must be PEM, as a string or a Buffer`);
  const text = pemTextOf(
    typeof given === 'string'
      ? Buffer.from(given)
      : Buffer.from(given.buffer, given.byteOffset, given.byteLength),
  );
  if (text === undefined) {
    const isPath = typeof given === 'string' && /^.{1,255}\.(pem|crt|cer|key|crl)$/i.test(given);
    const why = isPath ? "it looks like a file's name, so pass that file's contents" : 'it has no BEGIN line';
    throw new TypeError(`${name} is not PEM: ${why}`);
  }
  const all = blocksOf(text);
  const wanted = all.filter(({ label }) => LABELS[kind].test(label));
  if (wanted.length === 0)
    throw new TypeError(`${name} has no ${kind}: its PEM is labelled ${all[0].label.slice(0, 40)}`);
  const blocks = wanted.map((block, at) => {
    const pem = strictFormOf(block);
    if (pem !== undefined && (kind !== 'certificate' || certificateOf(pem) !== undefined)) return pem;
    const error = new TypeError(`${name} has damaged PEM: ${kind} ${at + 1} is cut short or altered`);
    if (onDamage === undefined) throw error;
    onDamage(error);
    return '';
  });
  return blocks.join('');
}

/** The certificates in what `readPem` has returned. */
export function certificatesIn(pem: string): X509Certificate[] {
  return pem.split(/(?=-----BEGIN )/).map((block) => new X509Certificate(block));
}
