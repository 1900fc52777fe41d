/** The handshake and the pings of one connection, and where each of its PDUs goes. */
import { SILENT_INTERVALS } from '../client/timing.js';
import { EMPTY_REGION, type Region } from '../codec/region.js';
import type { RpcErrorCode } from '../contract/errors.js';
import { ProtocolError } from '../protocol/framing.js';
import { Goodbye, Hello, Welcome } from '../protocol/native/bodies.js';
import * as pdu from '../protocol/native/pdu.js';
import type { Link } from './link.js';
import { tag } from './pdus.js';
import type { Socket } from './socket.js';

export async function greet(link: Link, socket: Socket): Promise<void> {
  const { session, settings } = link;
  const { credentials } = settings;
  try {
    const value = await (typeof credentials === 'function' ? (credentials as () => unknown)() : credentials);
    const { bytes } = Hello.encode({
      secret: session.secret ?? EMPTY_REGION.bytes,
      instance: session.terms?.instance ?? '',
      attempt: link.attempts,
      firstXid: (session.calls.lastOrder + 1) >>> 0,
      retransmit: settings.retransmit,
      maxFrameBytes: settings.limits.maxFrameBytes,
      credentials: JSON.stringify(value),
    });
    if (link.socket !== socket) return;
    if (pdu.Size.HEADER + bytes.length > pdu.MAX_HELLO_BYTES)
      return link.turnedAway(
        'TOO_LARGE',
        `the credentials do not fit a handshake of ${pdu.MAX_HELLO_BYTES} bytes`,
      );
    socket.outbox.push([[tag(pdu.Kind.HELLO, 0, pdu.VERSION), pdu.MAGIC, pdu.VERSION], bytes]);
    link.wake();
  } catch (cause) {
    // Its message stays out of ours, because it may quote a secret.
    if (link.socket === socket)
      link.turnedAway('UNAUTHENTICATED', 'the credentials could not be had, or are not JSON', cause);
  }
}

export function onPdu(link: Link, frame: Region): void {
  const { session, ready } = link;
  const [, word, first, second] = frame.words;
  const { length } = frame.bytes;
  const kind = pdu.kindOf(word);
  const flags = pdu.flagsOf(word);
  if (kind === pdu.Kind.GOODBYE) {
    const { code, detail } = Goodbye.decode(frame, pdu.Size.HEADER, length) as {
      code: RpcErrorCode;
      detail: string;
    };
    const forgotten = code === 'SERVER_RESTARTED' || code === 'SESSION_EXPIRED';
    if (forgotten || ready) link.endSession(code, detail, forgotten, flags & pdu.EXACT ? first : undefined);
    if (forgotten) link.proven();
    if (forgotten || code === 'UNAVAILABLE') link.drop(detail);
    else link.turnedAway(code, detail);
  } else if (ready ? kind < pdu.Kind.CALL || kind > pdu.Kind.PONG : kind !== pdu.Kind.WELCOME) {
    throw new ProtocolError(`a server may not send a PDU of kind ${kind} here`);
  } else if (kind === pdu.Kind.WELCOME) {
    if (first !== pdu.MAGIC || word >>> 16 !== pdu.VERSION)
      throw new ProtocolError('its WELCOME is of another version');
    const terms = Welcome.decode(frame, pdu.Size.HEADER, length);
    const { secret, instance, leaseMs } = terms;
    if (
      !secret.length ||
      secret.length > 256 ||
      instance.length > 256 ||
      String(secret) !== String((session.secret ??= secret))
    )
      throw new ProtocolError('its WELCOME is of another client session');
    session.terms = terms;
    beat(link, Math.min(link.settings.pingIntervalMs, Math.max(leaseMs / 4, 5)));
    link.established();
  } else if (kind === pdu.Kind.REPLY) {
    link.proven();
    session.calls.receive(first, word >> 16, frame, pdu.checkExtras(second, length - pdu.Size.HEADER));
  } else if (kind === pdu.Kind.PONG) {
    link.proven();
    if (flags & pdu.PROBE) session.calls.probeAnswered(first >>> 0);
  } else if (kind === pdu.Kind.PING) {
    // A client starts each call as it arrives, so none is ever queued.
    link.send([[tag(pdu.Kind.PONG, flags & pdu.PROBE), 0, 0]]);
  } else if (kind === pdu.Kind.CALL) session.answers.onCall(frame, flags, first, second);
  else if (kind === pdu.Kind.ACK) session.answers.onAck(frame, flags, first);
  else session.answers.onCancel(flags, first);
}

/** Pings keep the lease, and find a server that is gone without a word. */
function beat(link: Link, intervalMs: number): void {
  link.after(intervalMs, () => {
    if (link.socket!.pings++ >= SILENT_INTERVALS)
      return link.drop(`the server answered no ping for ${Math.round(SILENT_INTERVALS * intervalMs)} ms`);
    link.send([[pdu.Kind.PING, 0, 0]]);
    beat(link, intervalMs);
  });
}
