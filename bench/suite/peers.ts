import type { Peer } from './api.js';

export interface Entrant {
  /** A `rival` is another library as its docs set it up. A `variant` runs only the workloads that name it. */
  readonly kind: 'own' | 'variant' | 'rival' | 'reference';
  /** Each is imported only in its own two processes, so that none shapes another's compiled code. */
  load(): Promise<Peer>;
  readonly env?: Readonly<Record<string, string>>;
}

const own = (kind: Entrant['kind'], setup: import('./peers/shardrpc.js').Setup): Entrant => ({
  kind,
  load: async () => (await import('./peers/shardrpc.js')).shardrpc(setup),
});

const tiny = (kind: Entrant['kind'], mode: import('./peers/tiny-buffer-rpc.js').Mode): Entrant => ({
  kind,
  load: async () => (await import('./peers/tiny-buffer-rpc.js')).tinyBufferRpc(mode),
});

export const PEERS = {
  'shardrpc, shards': own('own', {}),
  'shardrpc, bind': own('own', { bind: true }),
  'shardrpc, classic': own('own', { dialect: 'classic' }),
  'shardrpc, WebSocket': own('own', { webSocket: true }),
  'shardrpc, RPC_LOSSY=1': { ...own('own', {}), env: { RPC_LOSSY: '1' } },
  'shardrpc, 1 shard': own('variant', { shards: 1 }),
  'shardrpc, 2 shards': own('variant', { shards: 2 }),
  'shardrpc, direct': own('variant', {}),
  'shardrpc, cluster': { kind: 'variant', load: async () => (await import('./peers/cluster.js')).cluster },
  floor: { kind: 'reference', load: async () => (await import('./peers/floor.js')).floor },
  'floor, larger heap': { kind: 'variant', load: async () => (await import('./peers/ballast.js')).ballasted },
  'tiny-buffer-rpc, batched': tiny('reference', 'batched'),
  'tiny-buffer-rpc, corked': tiny('rival', 'corked'),
  'tiny-buffer-rpc, uncorked': tiny('rival', 'uncorked'),
  birpc: { kind: 'rival', load: async () => (await import('./peers/birpc.js')).birpc },
  capnweb: { kind: 'rival', load: async () => (await import('./peers/capnweb.js')).capnweb },
  'Piscina task per call': { kind: 'rival', load: async () => (await import('./peers/piscina.js')).piscina },
  'grpc-js': { kind: 'rival', load: async () => (await import('./peers/grpc.js')).grpcJs },
} satisfies Record<string, Entrant>;

export type PeerName = keyof typeof PEERS;
