/** Which pages may call. A browser sends a form or an image's GET anywhere, with that server's cookies. */
import { type Exchange, type HeaderList, NO_HEADERS } from '../transport/http/exchange.js';
import type { OriginCheck, Origins } from '../transport/websocket/origin.js';
import { quote } from '../contract/errors.js';
import { type Problem, refused } from './problems.js';

const PREFLIGHT_SECONDS = '600';

export class CrossSite {
  /** A site that is let in only by `'*'` could be anyone's, and gets to read nothing that took a cookie. */
  private readonly allowsCookies: boolean;

  constructor(
    private readonly allows: OriginCheck,
    origins: Origins | undefined,
  ) {
    this.allowsCookies = !(Array.isArray(origins) && origins.includes('*'));
  }

  /**
   * The headers that let a page read its response, or why it may not ask.
   * @param isPage A link from any site may lead to it.
   */
  check({ headers, method }: Exchange, isPage: boolean): HeaderList | Problem {
    const { origin, host } = headers;
    if (origin === undefined) {
      const site = headers['sec-fetch-site'];
      if (site === undefined || site === 'same-origin' || site === 'none' || (isPage && method === 'GET'))
        return NO_HEADERS;
      return refused(
        403,
        'PERMISSION_DENIED',
        'a page of another site has made this request, and does not say which',
      );
    }
    if (!this.allows(origin, host))
      return refused(
        403,
        'PERMISSION_DENIED',
        `a page of ${quote(origin)} has made this request, and is not in origins`,
      );
    const cookies = this.allowsCookies ? ['access-control-allow-credentials', 'true'] : [];
    return [
      'access-control-allow-origin',
      origin,
      'access-control-expose-headers',
      'retry-after',
      'vary',
      'origin',
      ...cookies,
    ];
  }
}

export function preflightHeaders({ headers }: Exchange): HeaderList {
  const asked = headers['access-control-request-headers'];
  return [
    ...['allow', 'GET, POST, OPTIONS', 'access-control-allow-methods', 'GET, POST'],
    ...['access-control-max-age', PREFLIGHT_SECONDS],
    ...(asked === undefined ? [] : ['access-control-allow-headers', asked]),
  ];
}
