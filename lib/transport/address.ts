/** Parses and prints the addresses that `listen` and `connect` take. */
import { quote } from '../contract/errors.js';

export type SocketAddress =
  | { readonly scheme: 'tcp' | 'tls'; readonly host: string; readonly port: number }
  | { readonly scheme: 'unix'; readonly path: string };

export interface WebAddress {
  readonly scheme: 'ws' | 'wss';
  readonly host: string;
  readonly port: number;
  readonly path: string;
  /** The query may hold a secret, so messages and logs leave it out. */
  readonly query: string;
  /** It was written as `http://` or `https://`. A server there takes WebSockets, and also calls as JSON. */
  readonly isHttp?: true | undefined;
}

export type Address = SocketAddress | WebAddress;

/** What messages call the address of a client that opens its own streams. */
export const STREAM_LABEL = 'a stream';

const FORMS =
  "a port, 'host:port', '[::1]:port', 'unix:PATH', or a tcp://, tls://, ws://, wss://, http:// or https:// URL";
const HOST_AND_PORT = /^(?:(tcp|tls):\/\/)?(?:(?:\[([\w:.%-]+)\]|([^\s:/[\]@]+)):)?(\d+)\/?$/i;

function notAnAddress(text: string): TypeError {
  return new TypeError(`${quote(text.replace(/[^/]*@|\?.*/gs, '...'))} is not an address. Use ${FORMS}.`);
}

function parseWebAddress(text: string): WebAddress {
  let url: URL;
  try {
    url = new URL(text);
  } catch {
    throw notAnAddress(text);
  }
  if (url.username + url.password !== '')
    throw new TypeError('An address cannot hold a password. Use the option credentials.');
  const scheme = ['wss:', 'https:'].includes(url.protocol) ? 'wss' : 'ws';
  const port = Number(url.port || (scheme === 'wss' ? 443 : 80));
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const address: WebAddress = { scheme, host, port, path: url.pathname, query: url.search };
  return url.protocol.startsWith('http') ? { ...address, isHttp: true } : address;
}

/** @param secure Whether TLS options were given. A bare host and port then mean TLS, and a scheme without TLS is refused. */
export function parseAddress(address: string | number, secure = false): Address {
  if (typeof address !== 'string' && typeof address !== 'number') {
    throw new TypeError(`An address is ${FORMS}, but got ${address === null ? 'null' : typeof address}`);
  }
  const text = String(address);
  if (secure && /^\s*(unix:|tcp:\/\/|ws:\/\/|http:\/\/)/i.test(text))
    throw new TypeError('The option tls needs a tls:// or a wss:// address, or an https:// one');
  if (/^\s*(ws|http)s?:\/\//i.test(text)) return parseWebAddress(text);
  if (text.startsWith('unix:')) {
    const path = text.replace(/^unix:(\/\/(?=\/))?/, '');
    if (path !== '') return { scheme: 'unix', path };
  }
  const match = HOST_AND_PORT.exec(text.trim());
  if (match === null) throw notAnAddress(text);
  const port = Number(match[4]);
  if (port > 65_535) throw new RangeError(`The port of ${quote(text)} is over 65535`);
  const scheme = secure || match[1]?.toLowerCase() === 'tls' ? 'tls' : 'tcp';
  return { scheme, host: match[2] ?? match[3] ?? '127.0.0.1', port };
}

export function isWeb(address: Address): address is WebAddress {
  return 'query' in address;
}

/** For messages and logs: it leaves out a URL's query. */
export function formatAddress(address: Address): string {
  if (address.scheme === 'unix') return `unix:${address.path}`;
  const place = `${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
  if (address.scheme === 'tcp') return place;
  const scheme = isWeb(address) && address.isHttp ? address.scheme.replace('ws', 'http') : address.scheme;
  return `${scheme}://${place}${isWeb(address) && address.path !== '/' ? address.path : ''}`;
}

/** That of its WebSocket. */
export function urlOf(address: WebAddress): string {
  return formatAddress({ ...address, isHttp: undefined }) + address.query;
}

/** One spelling for each address, to compare or dial it. It includes a URL's query, so do not log it. */
export function canonicalAddress(address: Address): string {
  return isWeb(address) ? urlOf(address) : formatAddress(address);
}
