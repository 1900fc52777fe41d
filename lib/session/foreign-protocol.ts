/** Recognises other protocols by their first four bytes, which would otherwise be reported as an absurd length. */

// The methods, a response's status line, and the preface of HTTP/2.
const HTTP = /^(GET |HEAD|POST|PUT |DELE|CONN|OPTI|TRAC|PATC|HTTP|PRI )$/;
const TLS_ALERT = 21;
const TLS_HANDSHAKE = 22;
const TLS_MAJOR_VERSION = 3;

/** @param length The four bytes, read as the length of a PDU. */
export function foreignProtocolOf(length: number): string | undefined {
  const bytes = [24, 16, 8, 0].map((shift) => (length >>> shift) & 0xff);
  if ((bytes[0] === TLS_HANDSHAKE || bytes[0] === TLS_ALERT) && bytes[1] === TLS_MAJOR_VERSION)
    return 'TLS, which needs a tls:// or a wss:// address at both ends';
  const text = String.fromCharCode(...bytes);
  if (HTTP.test(text)) return 'HTTP, and a WebSocket needs a ws:// or a wss:// address at both ends';
  if (text === 'PROX') return "a load balancer's PROXY protocol, which must be turned off for this port";
  return text === 'SSH-' ? 'SSH' : undefined;
}
