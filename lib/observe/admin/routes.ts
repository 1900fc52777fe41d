/** What the admin listener answers. */
import type { IncomingMessage } from 'node:http';
import { messageOf, quote } from '../../contract/errors.js';
import { cannotBeRebound } from '../../transport/websocket/origin.js';
import type { ServerStats } from '../stats.js';
import { ownRegistryOf } from './metrics.js';
import { PAGE, PAGE_POLICY } from './page.js';

export type Phase = 'starting' | 'ready' | 'draining';

/** What the admin listener sees of its server. */
export interface Observed {
  phase(): Phase;
  /** Why it cannot serve all of its calls, one line each. */
  problems(): readonly string[];
  stats(): ServerStats;
}

export interface Answer {
  readonly status: number;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
}

export function plain(status: number, line: string): Answer {
  return { status, body: `${line}\n` };
}

export class Routes {
  private registry: ReturnType<typeof ownRegistryOf> | undefined;

  /** @param hosts In lower case: the names that a request may use, besides IP addresses and `localhost`. */
  constructor(
    private readonly server: Observed,
    private readonly hosts: readonly string[],
  ) {}

  async answer({ method, url = '', headers: { host } }: IncomingMessage): Promise<Answer> {
    if (method !== 'GET' && method !== 'HEAD')
      return { ...plain(405, 'Use GET'), headers: { allow: 'GET, HEAD' } };
    const [path] = url.split('?', 1);
    const lifePhase = this.server.phase();
    const problems = lifePhase === 'ready' ? this.server.problems() : [];
    const phase = problems.length > 0 ? 'unhealthy' : lifePhase;
    // A probe may come under any name, and these two tell a stranger nothing of use.
    if (path === '/healthz') return plain(200, 'ok');
    if (path === '/readyz') return plain(phase === 'ready' ? 200 : 503, [phase, ...problems].join('\n'));
    // A browser always names the host.
    if (host !== undefined && !this.answersTo(host))
      return plain(
        403,
        `Use an IP address, or add ${quote(nameOf(host))} to the option hosts of listenAdmin(), or to --admin-host`,
      );
    if (path === '/metrics') return this.metrics();
    if (path === '/stats.json') {
      const body = JSON.stringify({ phase, timeMs: performance.now(), stats: this.server.stats() });
      return { status: 200, body, headers: { 'content-type': 'application/json' } };
    }
    if (path !== '/') return plain(404, 'There are /, /healthz, /readyz and /metrics');
    const headers = { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': PAGE_POLICY };
    return { status: 200, body: PAGE, headers };
  }

  private answersTo(host: string): boolean {
    return cannotBeRebound(host) || this.hosts.includes(nameOf(host));
  }

  private async metrics(): Promise<Answer> {
    let registry;
    try {
      registry = await (this.registry ??= ownRegistryOf(this.server));
    } catch (error) {
      return plain(501, messageOf(error));
    }
    return { status: 200, body: await registry.metrics(), headers: { 'content-type': registry.contentType } };
  }
}

function nameOf(host: string): string {
  return host.replace(/:\d+$/, '').toLowerCase();
}
