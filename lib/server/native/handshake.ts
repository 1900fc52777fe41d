import type { Region } from '../../codec/region.js';
import { ProtocolError } from '../../session/framing.js';
import { type Decoded, Hello, Welcome } from '../../session/native/bodies.js';
import * as pdu from '../../session/native/pdu.js';
import type { ByteSink } from '../../session/outbox.js';
import type { ServerSettings } from '../options.js';

export type HelloValue = Decoded<typeof Hello>;

/** Throws `ProtocolError`. */
export function readHello(tag: number, region: Region, start: number, end: number): HelloValue {
  const { words } = region;
  const word = start >> 2;
  if (pdu.kindOf(tag) !== pdu.Kind.HELLO || words[word + pdu.Word.FIRST] !== pdu.MAGIC) {
    throw new ProtocolError('the first PDU is not a native HELLO');
  }
  const [newest, oldest] = [tag >>> 16, words[word + pdu.Word.SECOND] >>> 0];
  if (pdu.VERSION < oldest || pdu.VERSION > newest) {
    throw new ProtocolError(`it speaks version ${pdu.VERSION}, and the client speaks ${oldest} to ${newest}`);
  }
  return Hello.decode(region, start + pdu.Size.HEADER, end);
}

export function sendWelcome(
  sink: ByteSink,
  secretHex: string,
  instance: string,
  { leaseMs, creditBytes, limits }: ServerSettings,
): void {
  const secret = Uint8Array.from(secretHex.match(/../g)!, (pair) => parseInt(pair, 16));
  const welcome = Welcome.encode({
    secret,
    instance,
    leaseMs,
    creditBytes,
    maxFrameBytes: limits.maxFrameBytes,
  });
  pdu.writePdu(sink, { kind: pdu.Kind.WELCOME, short: pdu.VERSION, first: pdu.MAGIC }, welcome);
}
