/** Streams 1 GiB from a shard to a slow consumer in another process, and watches the memory of both. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, createServer } from 'shardrpc';
import { Download } from './stream-handlers.js';
import { table, whole } from './table.js';

const BLOCK_BYTES = 64 * 1024;
const BLOCKS = 16 * 1024;
const PARTS = 8;

async function serve(): Promise<void> {
  const server = createServer();
  server.mount(Download, new URL('./stream-handlers.ts', import.meta.url));
  process.send!((await server.listen(0)).address);
  process.once('disconnect', () => void server.close());
}

async function consume(): Promise<void> {
  const server = fork(import.meta.filename);
  const [address] = (await once(server, 'message')) as [string];
  const client = await connect(address);
  const download = client.get(Download);
  const rows = [['streamed MiB', 'server MiB', 'client MiB', 'small calls', 'slowest ms']];
  let latencies: number[] = [];
  let [received, serverBytes] = [0, 0];
  const smallCalls = (async () => {
    while (received < BLOCKS) {
      const began = performance.now();
      serverBytes = await download.residentBytes();
      latencies.push(performance.now() - began);
      await sleep(1);
    }
  })();
  for await (const block of download.blocks(BLOCKS, BLOCK_BYTES)) {
    if (block.length !== BLOCK_BYTES || block[0] !== (received++ & 0xff)) throw new Error('A block is wrong');
    if (received % 4 === 0) await sleep(1);
    if (received % (BLOCKS / PARTS) !== 0) continue;
    const mebibytes = [received * BLOCK_BYTES, serverBytes, process.memoryUsage.rss()].map((bytes) =>
      whole(bytes / 2 ** 20),
    );
    rows.push([...mebibytes, whole(latencies.length), Math.max(...latencies).toFixed(1)]);
    latencies = [];
  }
  await smallCalls;
  await client.close();
  server.disconnect();
  console.log(table(rows));
}

await (process.send === undefined ? consume() : serve());
