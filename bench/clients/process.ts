/** A server, or a share of its clients. It does what `measure.ts` asks, one request at a time. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectTo, type EchoStub, serve, type Subject } from './subjects.js';

// Below the listen backlog, so that no connection waits for a retransmitted SYN.
const CONNECTING_AT_ONCE = 64;

const clients: EchoStub[] = [];
/** For each number of calling clients, where each lane goes on. */
const places = new Map<number, number[]>();

async function inLanes(count: number, lane: (index: number) => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, (_, index) => lane(index)));
}

async function check(client: EchoStub, value: number): Promise<void> {
  if ((await client.echo(value)) !== value) throw new Error('A call got a wrong reply');
}

/** Only Linux counts them. */
function readsAndWrites(): number {
  if (process.platform !== 'linux') return NaN;
  const counts = readFileSync('/proc/self/io', 'utf8').matchAll(/^sysc[rw]: (\d+)$/gm);
  return [...counts].reduce((sum, [, count]) => sum + Number(count), 0);
}

const commands = {
  serve: (): Promise<number> => serve(process.argv[2] as Subject),
  /** Of all its threads. */
  usage: (): NodeJS.CpuUsage & { io: number } => ({ ...process.cpuUsage(), io: readsAndWrites() }),

  async residentBytes(this: void): Promise<number> {
    // Buffers are freed, and pages given back, some time after the collection that finds them dead.
    for (let round = 0; round < 3; round++) {
      gc!();
      await sleep(50);
    }
    return process.memoryUsage.rss();
  },

  /** Connects clients until it has `count`. Each new one makes a call. */
  growTo(this: void, port: number, count: number): Promise<void> {
    let missing = count - clients.length;
    return inLanes(CONNECTING_AT_ONCE, async () => {
      while (missing-- > 0) {
        const client = await connectTo(port);
        await check(client, missing);
        clients.push(client);
      }
    });
  },

  /** Each lane goes round its own share of the first `among` clients. Resolves to the number of calls. */
  async call(this: void, lanes: number, among: number, durationMs: number): Promise<number> {
    const nextOfLane = places.get(among) ?? [];
    places.set(among, nextOfLane);
    const endsAt = Date.now() + durationMs;
    let calls = 0;
    await inLanes(lanes, async (lane) => {
      do {
        const at = nextOfLane[lane] ?? lane;
        nextOfLane[lane] = at + lanes < among ? at + lanes : lane;
        await check(clients[at], calls++);
      } while (Date.now() < endsAt);
    });
    return calls;
  },
};

export type Commands = typeof commands;

process.on('message', ([name, ...args]: [keyof Commands, ...never[]]) => {
  const command = commands[name] as (...args: never[]) => unknown;
  void Promise.resolve(command(...args)).then((result) => process.send!({ result }));
});
process.on('disconnect', () => process.exit());
process.send!({});
