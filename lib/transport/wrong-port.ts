/** Plain words for the errors that Node gives when the two ends of a connection speak different protocols. */

const NOT_TLS = /wrong version number|packet length too long|unknown protocol/;

function explanationOf(error: NodeJS.ErrnoException, scheme: string): string | undefined {
  const { code = '', message } = error;
  if (NOT_TLS.test(message)) return `the port does not speak TLS, which ${scheme}:// needs`;
  if (code.startsWith('HPE_'))
    return `the port does not speak HTTP, which ${scheme}:// needs: it may be a tcp:// or a tls:// port`;
  if (code !== 'ECONNRESET') return undefined;
  if (scheme === 'tls' || message.includes('TLS')) return `${message}: the port may not speak TLS`;
  return `${message}: the port may not be a ${scheme}:// one`;
}

/** The error of an attempt to connect with TLS or WebSocket, reworded if it points to the wrong kind of port. */
export function explainDialError(error: Error, scheme: string): Error {
  const explanation = explanationOf(error, scheme);
  if (explanation === undefined) return error;
  const { code } = error as NodeJS.ErrnoException;
  return Object.assign(new Error(explanation, { cause: error }), { code });
}

/** What to log of a failed handshake on a TLS port, if the peer did not speak TLS at all. */
export function explainHandshakeError({ message }: Error): string | undefined {
  if (/http request|https proxy request/.test(message))
    return 'closed a connection: it looks like plain HTTP, and this port expects TLS';
  return NOT_TLS.test(message)
    ? 'closed a connection: it does not speak TLS, which this port expects'
    : undefined;
}
