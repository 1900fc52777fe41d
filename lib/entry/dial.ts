import { randomBytes } from 'node:crypto';
import { availableParallelism } from 'node:os';
import type { Duplex } from 'node:stream';
import type { PayloadFormat } from '../codec/format.js';
import { nativeFormat } from '../session/native/format.js';
import { formatAddress, isWeb, parseAddress, STREAM_LABEL } from '../transport/address.js';
import type { Dialer } from '../transport/connection.js';
import { channels } from '../transport/diagnostics.js';
import { nodeClock } from '../transport/node-clock.js';
import { dialSocket } from '../transport/socket.js';
import { StreamConnection } from '../transport/stream.js';
import { dialWebSocket } from '../transport/websocket/dial.js';
import { ClassicClientProtocol } from '../classic/client-protocol.js';
import { classicFormat } from '../classic/marshal/format.js';
import { type PlainClientFactory, LinkedPlainClient } from '../client/plain-client.js';
import { Link } from '../client/link.js';
import { NativeClientProtocol } from '../client/native-protocol.js';
import type { ClientSettings } from '../client/options.js';
import { ReplyPoll } from '../client/reply-poll.js';

/** Opens a duplex stream to the server. It is called again for each reconnection. */
export type StreamOpener = () => Duplex | PromiseLike<Duplex>;

/** Wires a link to Node's transports and to its dialect. It has yet to be opened. */
export function createLink(address: string | number | StreamOpener, settings: ClientSettings): Link {
  const [label, dial] = dialerOf(address, settings);
  const link = new Link(label, dial, settings, nodeClock, (own) =>
    settings.dialect === 'classic'
      ? new ClassicClientProtocol(own, randomBytes)
      : new NativeClientProtocol(own),
  );
  if (settings.busyPollUs > 0 && availableParallelism() > 1)
    link.replyPoll = new ReplyPoll(nodeClock, settings.busyPollUs / 1000);
  link.state.listeners.add((state, error) => {
    if (channels.clientState.hasSubscribers) channels.clientState.publish({ address: label, state, error });
  });
  return link;
}

/** How a client with these settings encodes its calls. */
export function payloadFormatOf({ dialect }: ClientSettings): PayloadFormat {
  return dialect === 'classic' ? classicFormat : nativeFormat;
}

export function plainClientFactory(settings: ClientSettings): PlainClientFactory {
  return {
    format: payloadFormatOf(settings),
    open: (address, own, observer) =>
      new LinkedPlainClient(
        createLink(address, { ...own, confirmsReconnection: true, outlastsShutdown: false }),
        observer,
      ),
  };
}

function dialerOf(
  address: string | number | StreamOpener,
  { tls, dialect }: ClientSettings,
): [label: string, dial: Dialer] {
  if (typeof address === 'function') {
    if (tls !== undefined) throw new TypeError('The option tls needs a tls:// or a wss:// address');
    return [STREAM_LABEL, async () => new StreamConnection(await address())];
  }
  const parsed = parseAddress(address, tls !== undefined);
  if (!isWeb(parsed)) return [formatAddress(parsed), (signal) => dialSocket(parsed, tls, signal)];
  if (dialect === 'classic') throw new TypeError('The classic dialect does not run over WebSocket');
  return [formatAddress(parsed), (signal) => dialWebSocket(parsed, tls, signal)];
}
