/** An etcd of three nodes on loopback, each of which can be killed or hung. It needs no test runner. */
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { get } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { type EtcdPeer, freePort, spawnEtcd, whenReady } from '../../examples/cluster/etcd.js';

const NAMES = ['one', 'two', 'three'];
const ANSWER_MS = 2000;
const ELECTION_MS = 30_000;

export class EtcdNode {
  /** Its entry in `hosts`. */
  readonly host: string;
  private child: ChildProcess | undefined;
  private hung = false;

  constructor(
    private readonly self: EtcdPeer,
    private readonly peers: readonly EtcdPeer[],
    private readonly flags: string[],
  ) {
    this.host = self.url;
  }

  async kill(): Promise<void> {
    const { child } = this;
    this.child = undefined;
    this.hung = false;
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  /** Kills it if it runs, and starts it on its data. Resolves when it serves clients, which takes a majority. */
  async restart(): Promise<void> {
    await this.kill();
    this.child = spawnEtcd(this.self, this.peers, this.flags);
    await whenReady(this.child);
  }

  hang(): void {
    this.hung = this.child?.kill('SIGSTOP') ?? false;
  }

  resume(): void {
    this.child?.kill('SIGCONT');
    this.hung = false;
  }

  /** One of its Prometheus metrics, named with its labels. `undefined` if the node does not answer. */
  async metric(name: string): Promise<number | undefined> {
    if (this.child === undefined || this.hung) return undefined;
    const request = get(`${this.host}/metrics`, { agent: false, signal: AbortSignal.timeout(ANSWER_MS) });
    try {
      const [response] = await once(
        request.on('error', () => {}),
        'response',
      );
      const line = (await text(response)).split('\n').find((each) => each.startsWith(`${name} `));
      return Number(line?.slice(name.length) ?? 0);
    } catch {
      return undefined;
    }
  }
}

export interface EtcdGroup {
  readonly nodes: readonly EtcdNode[];
  /** In the order of `nodes`. */
  readonly hosts: string[];
  /** Waits until exactly one of the nodes that answer says that it leads. */
  leader(): Promise<EtcdNode>;
  /** Kills every node, hung or not, and removes the data. */
  stop(): Promise<void>;
}

/** Resolves when all three nodes serve clients. `flags` go to each. */
export async function startEtcdGroup(flags: string[] = []): Promise<EtcdGroup> {
  const ports = new Set<number>();
  while (ports.size < 2 * NAMES.length) ports.add(await freePort());
  const urls = [...ports].map((port) => `http://127.0.0.1:${port}`);
  const folder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
  const peers = NAMES.map((name) => ({
    name,
    folder: join(folder, name),
    url: urls.pop()!,
    peerUrl: urls.pop()!,
  }));
  const nodes = peers.map((peer) => new EtcdNode(peer, peers, flags));

  async function leader(): Promise<EtcdNode> {
    for (const began = Date.now(); Date.now() - began < ELECTION_MS; await sleep(50)) {
      const leads = await Promise.all(nodes.map((node) => node.metric('etcd_server_is_leader')));
      const leaders = nodes.filter((_node, at) => leads[at] === 1);
      if (leaders.length === 1) return leaders[0]!;
    }
    throw new Error('etcd has elected no leader');
  }

  async function stop(): Promise<void> {
    await Promise.all(nodes.map((node) => node.kill()));
    rmSync(folder, { recursive: true, force: true });
  }

  try {
    await Promise.all(nodes.map((node) => node.restart()));
  } catch (error) {
    await stop();
    throw error;
  }
  return { nodes, hosts: nodes.map((node) => node.host), leader, stop };
}
