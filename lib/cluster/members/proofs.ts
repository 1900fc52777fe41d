/** How a cluster's servers prove their membership to each other. `docs/internals/protocol.md` specifies it. */
import { createPublicKey, generateKeyPairSync, sign, verify } from 'node:crypto';
import type { MemberProver } from '../../client/options.js';
import { type Failure, refusal } from '../../contract/errors.js';
import { NOT_ACCEPTED } from '../../server/authentication.js';
import type { HelloValue } from '../../server/native/handshake.js';
import type { Clock } from '../../session/clock.js';
import type { ClusterMap } from '../map.js';

const KEY_BYTES = 32;
// A server that has left may still be finishing calls that need other servers.
const LEFT_MS = 60_000;

// Its record may be on its way from etcd, so it is to try again.
const NOT_LISTED = refusal('UNAVAILABLE', 'the server does not know it for a member of its cluster');
const REPLAYED = refusal('UNAVAILABLE', 'a newer connection has been made with that proof');

const textOf = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64url');

function helloText(toKey: string, seed: Uint8Array, attempt: number): Buffer {
  return Buffer.from(`shardrpc hello ${toKey} ${textOf(seed)} ${attempt}`);
}

function welcomeText(helloProof: Uint8Array): Buffer {
  return Buffer.from(`shardrpc welcome ${textOf(helloProof)}`);
}

function isSignedBy(key: string, text: Buffer, signature: Uint8Array): boolean {
  try {
    return verify(
      null,
      text,
      createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x: key } }),
      signature,
    );
  } catch {
    // It is no key.
    return false;
  }
}

/**
 * Each server has a key pair for as long as it runs, and the public key is in its record. A client can read the records,
 * so no secret could be kept there. Whoever can write one is a member.
 */
export class MemberProofs {
  private readonly pair = generateKeyPairSync('ed25519');
  readonly key = this.pair.publicKey.export({ format: 'jwk' }).x!;
  /** By key: the last attempt that was accepted, and when its record went. */
  private readonly known = new Map<string, { attempt: number; leftAt: number }>();

  constructor(
    private readonly map: ClusterMap,
    private readonly clock: Clock,
  ) {}

  /** The map has changed. */
  update(): void {
    const now = this.clock.now();
    const listed = new Set([...this.map.members.values()].flatMap(({ key }) => key ?? []));
    for (const key of listed)
      this.known.set(key, { attempt: this.known.get(key)?.attempt ?? 0, leftAt: Infinity });
    for (const [key, member] of this.known) {
      if (!listed.has(key)) member.leftAt = Math.min(member.leftAt, now);
      if (now - member.leftAt > LEFT_MS) this.known.delete(key);
    }
  }

  /** For the connections to the member at this address. */
  proverFor(address: string): MemberProver {
    return (seed, attempt) => {
      const there = [...this.map.members.values()].filter((member) => member.address === address);
      const { key } = there.sort((a, b) => a.joinedAt - b.joinedAt).at(-1) ?? {};
      if (key === undefined)
        return refusal('UNAVAILABLE', 'that server has left, or is too old to take calls from another');
      const signature = sign(null, helloText(key, seed, attempt), this.pair.privateKey);
      const proof = Buffer.concat([Buffer.from(this.key, 'base64url'), signature]);
      return { proof, accepts: (answer) => isSignedBy(key, welcomeText(proof), answer) };
    };
  }

  /** Returns the proof for the WELCOME, if that of the HELLO holds. */
  check({ memberProof, idSeed, attempt }: HelloValue): Uint8Array | Failure {
    const proof = memberProof!;
    const key = textOf(proof.subarray(0, KEY_BYTES));
    const member = this.known.get(key);
    if (member === undefined || this.clock.now() - member.leftAt > LEFT_MS) return NOT_LISTED;
    if (
      idSeed === undefined ||
      !isSignedBy(key, helloText(this.key, idSeed, attempt), proof.subarray(KEY_BYTES))
    )
      return NOT_ACCEPTED;
    if (attempt <= member.attempt) return REPLAYED;
    member.attempt = attempt;
    return sign(null, welcomeText(proof), this.pair.privateKey);
  }
}
