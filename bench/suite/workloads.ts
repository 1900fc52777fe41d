import * as calls from './calls.js';
import { closedLoop, idle, type Load } from './loads.js';
import { BIND, NO_POLLING, type PeerName, PEERS, SHARDS } from './peers.js';
import { replayed } from './replay.js';

/** What the first process finds out, so that all use the same. */
export interface Calibration {
  readonly computeSteps: number;
}

/** One line of a table. */
export interface Row {
  readonly label: string;
  readonly peer: PeerName;
  load(calibration: Calibration, port: number): Load;
}

export interface Workload {
  readonly title: string;
  readonly rows: readonly Row[];
  /** How many times longer than usual its rounds are. */
  readonly stretch?: number;
}

const rowsOf = (peers: PeerName[], load: Row['load']): Row[] =>
  peers.map((peer) => ({ label: peer, peer, load }));

function everyone(load: Load, ...except: PeerName[]): Row[] {
  const peers = (Object.keys(PEERS) as PeerName[]).filter(
    (peer) => PEERS[peer].kind !== 'variant' && !except.includes(peer),
  );
  return rowsOf(peers, () => load);
}

/** The time that the handler of the workload `compute` takes. */
export const WORK_US = 20;

export const WORKLOADS = {
  // First, because it gives the compiler the most calls.
  inc: { title: 'inc, 256 in flight', rows: everyone(closedLoop(calls.inc, 256)) },
  serial: { title: 'inc, one at a time', rows: everyone(closedLoop({ ...calls.inc, timedEvery: 7 }, 1)) },
  echo: { title: '1 KiB echo, 64 in flight', rows: everyone(closedLoop(calls.echo, 64)) },
  struct: {
    title: 'nested struct, 64 in flight',
    // The floor has no codec, and the classic dialect no floats.
    rows: everyone(closedLoop(calls.order, 64), 'floor', 'shardrpc, classic'),
  },
  connections: { title: 'inc, 100 connections of 4', rows: everyone(closedLoop(calls.inc, 4, 100)) },
  block: { title: '64 KiB of bytes, 16 in flight', rows: everyone(closedLoop(calls.bytes(64 * 1024), 16)) },
  bytes: { title: '1 MiB of bytes, 4 in flight', rows: everyone(closedLoop(calls.bytes(1024 * 1024), 4)) },
  capacity: {
    title: 'inc replayed, 512 in flight',
    rows: rowsOf(
      [SHARDS, NO_POLLING, BIND, 'released, shards', 'released, no polling', 'released, bind'],
      (_, port) => replayed(calls.incScript, 512, port),
    ),
  },
  compute: {
    title: `${WORK_US} µs of work replayed, 512 in flight`,
    rows: rowsOf(['shardrpc, 1 shard', 'shardrpc, 2 shards'], ({ computeSteps }, port) =>
      replayed(calls.computeScript(computeSteps), 512, port),
    ),
    stretch: 2,
  },
  cluster: {
    title: 'keyed inc, 256 in flight',
    rows: rowsOf(['shardrpc, direct', 'shardrpc, cluster'], () => closedLoop(calls.incKeyed, 256)),
    stretch: 2,
  },
  idle: {
    title: 'idle, with its clients connected',
    rows: rowsOf([SHARDS], () => idle),
    stretch: 3,
  },
} satisfies Record<string, Workload>;

export type WorkloadName = keyof typeof WORKLOADS;
