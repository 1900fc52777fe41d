/** `shardrpc/cluster`: many servers on etcd, with one owner for each key. */
export { type ClusterConnectOptions, connectCluster } from './entry/connect-cluster.js';
export type { EtcdOptions } from './cluster/etcd.js';
export { type ClusterMember, joinCluster, type JoinOptions } from './entry/join-cluster.js';
export type { Slot, SlotHooks } from './cluster/slots/hooks.js';
