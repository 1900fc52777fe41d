/** A Durable Object for each key, each with its SQLite file on the local disk. */
import { spawn } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { supervise } from './program.js';
import { missingPackage, type Pool, type Running, type Subject } from './subject.js';

// The output gate holds each reply until the write before it is confirmed.
const WORKER = `import { DurableObject } from 'cloudflare:workers';

export class Counter extends DurableObject {
  count = this.ctx.storage.kv.get('count') ?? 0;
  add() {
    this.ctx.storage.kv.put('count', ++this.count);
    return this.count;
  }
  read() {
    return this.ctx.storage.kv.get('count') ?? 0;
  }
}

export default {
  async fetch({ method, url }, { COUNTER }) {
    const counter = COUNTER.get(COUNTER.idFromName(url.slice(url.lastIndexOf('/') + 1)));
    return new Response(String(await (method === 'POST' ? counter.add() : counter.read())));
  },
};`;

// A worker reaches the network only through the service "internet", which here allows no address.
const CONFIG = `using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = "2025-10-01",
      durableObjectNamespaces = [(className = "Counter", uniqueKey = "counter", enableSql = true, preventEviction = true)],
      durableObjectStorage = (localDisk = "disk"),
      bindings = [(name = "COUNTER", durableObjectNamespace = "Counter")],
    )),
    (name = "disk", disk = (path = "data", writable = true)),
    (name = "internet", network = (allow = [])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
);`;

function connect(port: number, maxSockets: number): Pool {
  const agent = new Agent({ keepAlive: true, maxSockets, scheduling: 'fifo' });
  const call = (method: string, key: string): Promise<number> =>
    new Promise((resolve, reject) => {
      const sent = request({ agent, host: '127.0.0.1', port, method, path: `/${key}` }, (response) => {
        let body = '';
        response.on('data', (text) => (body += text)).on('error', reject);
        response.on('end', () => {
          if (response.statusCode === 200) resolve(Number(body));
          else reject(new Error(`workerd answered ${response.statusCode}: ${body}`));
        });
      });
      sent.on('error', reject).end();
    });
  return { add: (key) => call('POST', key), read: (key) => call('GET', key), close: () => agent.destroy() };
}

async function start(folder: string): Promise<Running> {
  const binary = createRequire(import.meta.url)('workerd') as { default: string; version: string };
  mkdirSync(join(folder, 'data'));
  writeFileSync(join(folder, 'worker.js'), WORKER);
  writeFileSync(join(folder, 'config.capnp'), CONFIG);
  const child = spawn(binary.default, ['serve', 'config.capnp', '--control-fd=3'], {
    cwd: folder,
    stdio: ['ignore', 'ignore', 'pipe', 'pipe'],
  });
  const program = await supervise(child, child.stdio[3] as Readable, /"port":(\d+)\D/, 'SIGKILL');
  return {
    description: `version ${binary.version}, SQLite-backed Durable Objects, over keep-alive HTTP on loopback`,
    poolSizes: [16, 256],
    connect: (poolSize) => connect(Number(program.match[1]), poolSize),
    stop: () => program.stop(),
  };
}

export const workerd: Subject = { label: 'workerd', missing: () => missingPackage('workerd'), start };
