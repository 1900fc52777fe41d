/** What every library under test offers its callers. */
export interface Api {
  inc(value: number): Promise<number>;
  echo(text: string): Promise<string>;
}

export interface Peer {
  /** Listens on loopback, and resolves to the port. */
  serve(): Promise<number>;
  connect(port: number): Promise<Api>;
}

/** Each is imported only in its own two processes, so that none shapes another's compiled code. */
export const PEERS: Record<string, () => Promise<Peer>> = {
  'shardrpc, shards': async () => (await import('./peers/shardrpc.js')).shardrpc('mount'),
  'shardrpc, bind': async () => (await import('./peers/shardrpc.js')).shardrpc('bind'),
  'shardrpc, classic': async () => (await import('./peers/shardrpc.js')).shardrpc('mount', 'classic'),
  floor: async () => (await import('./peers/floor.js')).floor,
  'tiny-buffer-rpc, corked': async () => (await import('./peers/tiny-buffer-rpc.js')).tinyBufferRpc('corked'),
  'tiny-buffer-rpc, uncorked': async () =>
    (await import('./peers/tiny-buffer-rpc.js')).tinyBufferRpc('uncorked'),
  'tiny-buffer-rpc, batched': async () =>
    (await import('./peers/tiny-buffer-rpc.js')).tinyBufferRpc('batched'),
};
