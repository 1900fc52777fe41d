import type { EtcdOptions } from './etcd.js';

export interface ClusterOptions {
  /** Tells this cluster from others in the same etcd. Defaults to `'default'`. */
  readonly name?: string;
  readonly etcd?: EtcdOptions;
}

export const DEFAULT_NAME = 'default';
