import { quote } from '../contract/errors.js';

export type Address =
  | { readonly scheme: 'tcp'; readonly host: string; readonly port: number }
  | { readonly scheme: 'unix'; readonly path: string };

const FORMS = "a port, 'host:port', '[::1]:port', 'tcp://host:port' or 'unix:PATH'";
const HOST_AND_PORT = /^(?:tcp:\/\/)?(?:(?:\[([\w:.%-]+)\]|([^\s:/[\]@]+)):)?(\d+)\/?$/i;

export function parseAddress(address: string | number): Address {
  if (typeof address !== 'string' && typeof address !== 'number') {
    throw new TypeError(`An address is ${FORMS}, but got ${address === null ? 'null' : typeof address}`);
  }
  const text = String(address);
  if (text.startsWith('unix:')) {
    const path = text.replace(/^unix:(\/\/(?=\/))?/, '');
    if (path !== '') return { scheme: 'unix', path };
  }
  const match = HOST_AND_PORT.exec(text.trim());
  if (match === null) throw new TypeError(`${quote(text)} is not an address. Use ${FORMS}.`);
  const port = Number(match[3]);
  if (port > 65_535) throw new RangeError(`The port of ${quote(text)} is over 65535`);
  return { scheme: 'tcp', host: match[1] ?? match[2] ?? '127.0.0.1', port };
}

export function formatAddress(address: Address): string {
  if (address.scheme === 'unix') return `unix:${address.path}`;
  return `${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}
