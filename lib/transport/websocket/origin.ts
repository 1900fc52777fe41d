import { isIP } from 'node:net';
import { checkString } from '../../contract/option-types.js';
import { quote } from '../../contract/errors.js';

/** The sites whose pages may connect, such as `https://app.example.com`. `'*'` is any. */
export type Origins = readonly string[] | ((origin: string) => boolean);

export type OriginCheck = (origin: string | undefined, host: string | undefined) => boolean;

/** Whether `host` is safe from DNS rebinding: an IP address or `localhost`. Anyone can point another name at this machine. */
export function cannotBeRebound(host: string | undefined): boolean {
  const name = host?.replace(/:\d+$/, '').replace(/^\[|\]$/g, '') ?? '';
  return isIP(name) !== 0 || name.toLowerCase() === 'localhost';
}

function normalised(origin: string): string {
  checkString('each of origins', origin);
  if (origin === '*' || origin === 'null') return origin;
  const url = URL.canParse(origin) ? new URL(origin) : undefined;
  if (url?.host) return `${url.protocol}//${url.host}`;
  throw new TypeError(`${quote(String(origin))} is not an origin. Write it as https://app.example.com.`);
}

/**
 * A browser lets any page open a WebSocket to any server, with that server's cookies, and only says whose page it is.
 * @param isOwnHost Whether a page from this `Host` is the server's own.
 */
export function originCheckOf(origins: Origins = [], isOwnHost: (host: string) => boolean): OriginCheck {
  if (typeof origins !== 'function' && !Array.isArray(origins))
    throw new TypeError('origins must be an array or a function');
  const listed = typeof origins === 'function' ? [] : origins.map(normalised);
  return (origin, host) => {
    // Only a browser sends one, and anything else could send any.
    if (origin === undefined || listed.includes('*') || listed.includes(origin)) return true;
    if (
      host !== undefined &&
      URL.canParse(origin) &&
      new URL(origin).host === host.toLowerCase() &&
      isOwnHost(host)
    )
      return true;
    try {
      return typeof origins === 'function' && origins(origin) === true;
    } catch {
      return false;
    }
  };
}
