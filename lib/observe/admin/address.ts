/** Where the admin listener may listen, and under which names it may answer. */
import { parseAddress } from '../../transport/address.js';

/** Returns nothing for an address that plain HTTP cannot use. */
export function parseAdminAddress(
  given: string | number,
): { scheme: 'tcp'; host: string; port: number } | undefined {
  const address = parseAddress(typeof given === 'string' ? given.replace(/^http:\/\//i, '') : given);
  return address.scheme === 'tcp' ? { ...address, scheme: 'tcp' } : undefined;
}

export function isHostName(host: unknown): host is string {
  return typeof host === 'string' && /^[\w.-]+$/.test(host);
}
