import type { Api } from './peer.js';

export interface Workload {
  readonly inFlight: number;
  /** Makes call number `n`. */
  call(api: Api, n: number): Promise<unknown>;
  /** What call number `n` must return. */
  expected(n: number): unknown;
}

function inc(inFlight: number): Workload {
  return { inFlight, call: (api, n) => api.inc(n), expected: (n) => n + 1 };
}

// They differ, so that a reply which reaches the wrong call is caught.
const TEXTS = Array.from({ length: 127 }, (_, n) => Buffer.alloc(1024, `${n} shardrpc `).toString());

export const WORKLOADS: Record<string, Workload> = {
  'inc, 1': inc(1),
  'inc, 256': inc(256),
  'echo, 64': {
    inFlight: 64,
    call: (api, n) => api.echo(TEXTS[n % TEXTS.length]),
    expected: (n) => TEXTS[n % TEXTS.length],
  },
};
