import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';

export const MARKUP = '<img src=x onerror="window.hit=1">\\\'</script>\n';

/** Unlike `fetch`, it can set `Host`, and keeps no connection. */
export async function get(url, options = {}) {
  const [response] = await once(request(url, { agent: false, ...options }).end(), 'response');
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}
