import type { Peer } from './api.js';

export interface Entrant {
  /** A `rival` is another library, in one of its setups. A `variant` runs only the workloads that name it. */
  readonly kind: 'own' | 'variant' | 'rival' | 'reference';
  /** Each is imported only in its own two processes, so that none shapes another's compiled code. */
  load(): Promise<Peer>;
  readonly env?: Readonly<Record<string, string>>;
  /** It runs the last release, or the build that `--against` names. */
  readonly isEarlier?: true;
}

const own = (kind: Entrant['kind'], setup: import('./peers/shardrpc.js').Setup): Entrant => ({
  kind,
  load: async () => (await import('./peers/shardrpc.js')).shardrpc(setup),
});

/** Gives the processes of an earlier build its folder. */
export const EARLIER_BUILD = 'BENCH_EARLIER_BUILD';

const earlier = (setup: import('./peers/shardrpc.js').Setup): Entrant => ({
  kind: 'reference',
  isEarlier: true,
  load: async () => (await import('./peers/shardrpc.js')).shardrpc(setup, process.env[EARLIER_BUILD]),
});

const tiny = (mode: import('./peers/tiny-buffer-rpc.js').Mode): Entrant => ({
  kind: 'rival',
  load: async () => (await import('./peers/tiny-buffer-rpc.js')).tinyBufferRpc(mode),
});

export const SHARDS = 'shardrpc, shards';
export const NO_POLLING = 'shardrpc, no polling';
export const BIND = 'shardrpc, bind';

export const PEERS = {
  [SHARDS]: own('own', {}),
  [NO_POLLING]: own('own', { busyPollUs: 0 }),
  [BIND]: own('own', { bind: true }),
  'shardrpc, bind, no polling': own('own', { bind: true, busyPollUs: 0 }),
  'shardrpc, classic': own('own', { dialect: 'classic' }),
  'shardrpc, WebSocket': own('own', { webSocket: true }),
  'shardrpc, RPC_LOSSY=1': { ...own('own', {}), env: { RPC_LOSSY: '1' } },
  'shardrpc, 1 shard': own('variant', { shards: 1 }),
  'shardrpc, 2 shards': own('variant', { shards: 2 }),
  'shardrpc, direct': own('variant', {}),
  'shardrpc, cluster': { kind: 'variant', load: async () => (await import('./peers/cluster.js')).cluster },
  'released, shards': earlier({}),
  'released, no polling': earlier({ busyPollUs: 0 }),
  'released, bind': earlier({ bind: true }),
  floor: { kind: 'reference', load: async () => (await import('./peers/floor.js')).floor },
  'tiny-buffer-rpc, batched': tiny('batched'),
  'tiny-buffer-rpc, corked': tiny('corked'),
  'tiny-buffer-rpc, uncorked': tiny('uncorked'),
  birpc: { kind: 'rival', load: async () => (await import('./peers/birpc.js')).birpc },
  capnweb: { kind: 'rival', load: async () => (await import('./peers/capnweb.js')).capnweb },
  'Piscina task per call': { kind: 'rival', load: async () => (await import('./peers/piscina.js')).piscina },
  'grpc-js': { kind: 'rival', load: async () => (await import('./peers/grpc.js')).grpcJs },
} satisfies Record<string, Entrant>;

export type PeerName = keyof typeof PEERS;
