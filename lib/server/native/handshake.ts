import type { Region } from '../../codec/region.js';
import { ID_SEED_BYTES } from '../../session/call-id.js';
import { ProtocolError } from '../../session/framing.js';
import { type Decoded, Hello, Welcome } from '../../session/native/bodies.js';
import * as pdu from '../../session/native/pdu.js';
import type { ByteSink } from '../../session/outbox.js';
import type { ServerSettings } from '../options.js';
import type { Registry } from '../registry.js';

// With this many hashes of names in all, a WELCOME fits the smallest frame that a client may limit itself to.
export const MAX_MOUNTED = 900;

/** With the version that the server has chosen. It has a seed if that version has a use for one. */
export type HelloValue = Decoded<typeof Hello> & { readonly version: pdu.Version };

/** Throws `ProtocolError`. */
export function readHello(tag: number, region: Region, start: number, end: number): HelloValue {
  const { words } = region;
  const word = start >> 2;
  if (pdu.kindOf(tag) !== pdu.Kind.HELLO || words[word + pdu.Word.FIRST] !== pdu.MAGIC) {
    throw new ProtocolError('the first PDU is not a native HELLO');
  }
  const [newest, oldest] = [tag >>> 16, words[word + pdu.Word.SECOND] >>> 0];
  const version: pdu.Version = Math.min(newest, pdu.Version.NEWEST);
  if (version < Math.max(oldest, pdu.Version.OLDEST)) {
    const own = `${pdu.Version.OLDEST} to ${pdu.Version.NEWEST}`;
    throw new ProtocolError(`it speaks versions ${own}, and the client speaks ${oldest} to ${newest}`);
  }
  const hello = Hello.decode(region, start + pdu.Size.HEADER, end);
  if (version < pdu.Version.CALL_IDS || (hello.idSeed === undefined && oldest <= 1))
    return { ...hello, version: pdu.Version.OLDEST, idSeed: undefined };
  if (hello.idSeed?.length !== ID_SEED_BYTES)
    throw new ProtocolError(`a HELLO of version ${version} needs an id_seed of ${ID_SEED_BYTES} bytes`);
  return { ...hello, version };
}

export function sendWelcome(
  sink: ByteSink,
  version: pdu.Version,
  secretHex: string,
  instance: string,
  { leaseMs, creditBytes, limits }: ServerSettings,
  { mountedIdempotent: mounted, store }: Registry,
  memberProof: Uint8Array | undefined,
): void {
  const stateful = store?.objectHashes;
  const secret = Uint8Array.from(secretHex.match(/../g)!, (pair) => parseInt(pair, 16));
  const welcome = Welcome.encode({
    secret,
    instance,
    leaseMs,
    creditBytes,
    maxFrameBytes: limits.maxFrameBytes,
    mounted: mounted.length > 0 ? mounted.slice(0, MAX_MOUNTED - (stateful?.length ?? 0)) : undefined,
    store: store?.id,
    stateful,
    memberProof,
  });
  pdu.writePdu(sink, { kind: pdu.Kind.WELCOME, short: version, first: pdu.MAGIC }, welcome);
}
