/** One scenario: a fresh server, its misbehaving clients in another process, and the polite client in this one. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'shardrpc';
import { Child } from '../child.js';
import type { CrowdCommands } from './crowd.js';
import type { Options } from './options.js';
import { callPolitely, type Experience } from './polite.js';
import type { Scenario } from './scenarios.js';
import type { Reading, ServerCommands } from './server.js';

const LOOPBACK = '127.0.0.1:0';
const WARM_UP_MS = 500;

export interface Measurement {
  readonly idleBytes: number;
  readonly thirds: readonly Reading[];
  /** Of the misbehaving clients: the client sessions that they began, and the connections that they lost. */
  readonly sessions: number;
  readonly cuts: number;
  readonly polite: Experience;
}

async function readThirds(server: Child<ServerCommands>, durationMs: number): Promise<Reading[]> {
  const began = performance.now();
  const thirds: Reading[] = [];
  for (const third of [1, 2, 3]) {
    const leftMs = Math.max(0, began + (third * durationMs) / 3 - performance.now());
    await Promise.race([sleep(leftMs, undefined, { ref: false }), server.death()]);
    thirds.push(await server.ask('read'));
  }
  return thirds;
}

/** Rejects if the server ends, as it does when it passes `abortMib`. */
export async function measure(scenario: Scenario, options: Options): Promise<Measurement> {
  const { clients, durationMs, budgetMib, abortMib, deadlineMs, tcp } = options;
  const [server, crowd] = await Promise.all([
    Child.start<ServerCommands>(new URL('./server.ts', import.meta.url), 'the server'),
    Child.start<CrowdCommands>(new URL('./crowd.ts', import.meta.url), 'the misbehaving clients'),
  ]);
  const folder = mkdtempSync(join(tmpdir(), 'shardrpc-'));
  const over = new AbortController();
  let client;
  try {
    // A TCP connection's buffers grow to megabytes. A thousand full ones use up the kernel's memory for TCP, and it
    // then drops the packets of every connection on the machine. A Unix socket's buffers stay small.
    const addresses = [LOOPBACK, tcp ? LOOPBACK : `unix:${join(folder, 'crowd.sock')}`];
    const [politeAddress, crowdAddress] = await server.ask('serve', addresses, budgetMib, abortMib);
    client = await connect(politeAddress, { timeoutMs: deadlineMs });
    await callPolitely(client, AbortSignal.timeout(WARM_UP_MS));
    const idleBytes = await server.ask('residentBytes');
    // This discards the peak of the start-up.
    await server.ask('read');

    await Promise.race([crowd.ask('gather', crowdAddress, scenario, clients), server.death()]);
    await crowd.ask('misbehave');
    const calling = callPolitely(client, over.signal);
    const thirds = await readThirds(server, durationMs);
    over.abort();
    const counts = await crowd.ask('counts');
    return { idleBytes, thirds, ...counts, polite: await Promise.race([calling, server.death()]) };
  } finally {
    over.abort();
    await Promise.all([crowd.kill(), server.kill()]);
    await client?.close();
    rmSync(folder, { recursive: true });
  }
}
