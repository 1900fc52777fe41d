import type { IncomingHttpHeaders } from 'node:http';
import type { HttpRequest } from '@trufflesuite/uws-js-unofficial';

// Of these, Node keeps only the first. See `message.headers` in its manual.
const SINGLE = new Set([
  ...['age', 'authorization', 'content-length', 'content-type', 'etag', 'expires', 'from', 'host'],
  ...['if-modified-since', 'if-unmodified-since', 'last-modified', 'location', 'max-forwards'],
  ...['proxy-authorization', 'referer', 'retry-after', 'server', 'user-agent'],
]);

/** A request's headers, with the repeated ones joined as Node joins them. */
export function headersOf(request: HttpRequest): IncomingHttpHeaders {
  const headers = Object.create(null) as IncomingHttpHeaders;
  request.forEach((name, value) => {
    const earlier = headers[name] as string | undefined;
    if (name === 'set-cookie') (headers[name] ??= []).push(value);
    else if (earlier === undefined) headers[name] = value;
    else if (!SINGLE.has(name)) headers[name] = `${earlier}${name === 'cookie' ? ';' : ','} ${value}`;
  });
  return headers;
}
