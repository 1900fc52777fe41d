/**
 * Runs a server and clients in separate processes, while connections are cut, shards die and clients come and go.
 * It fails if a call runs twice, has a false outcome or never settles, or if resident memory is not flat.
 */
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { whole } from '../table.js';
import { CLIENT_PROCESSES, type Report } from './plan.js';

const MINUTE_MS = 60_000;
const TOLERANCE = 0.1;
const OVERTIME_MS = 3 * MINUTE_MS;

const minutes = Number(parseArgs({ options: { minutes: { type: 'string', default: '10' } } }).values.minutes);
if (!(minutes > 0 && minutes < 20_000)) throw new RangeError('--minutes takes a number from 0 to 20,000');

const members: Member[] = [];

function fail(why: string): never {
  console.error(`FAILED: ${why}`);
  for (const { child } of members) child.kill('SIGKILL');
  process.exit(1);
}

/** One of the processes, and what it has reported. */
class Member {
  readonly child: ChildProcess;
  counts: Readonly<Record<string, number>> = {};
  /** Of its resident bytes, for each minute. */
  readonly medians: number[] = [];
  private samples: number[] = [];
  private stopping = false;

  constructor(
    readonly name: string,
    file: string,
    ...args: string[]
  ) {
    this.child = fork(new URL(file, import.meta.url), args, {
      env: { RPC_LOSSY: '5', ...process.env },
      execArgv: [...process.execArgv, '--expose-gc'],
    });
    this.child.on('message', ({ fault, counts, residentBytes }: Report) => {
      if (fault !== undefined) fail(`${name}: ${fault}`);
      if (residentBytes !== undefined) this.samples.push(residentBytes);
      this.counts = counts ?? this.counts;
      if (this.counts['ran twice'] > 0) fail('a call ran twice, or after it was reported as not executed');
    });
    this.child.on('exit', (code, signal) => {
      if (!this.stopping || code !== 0) fail(`${name} ended with ${signal ?? code}`);
    });
    members.push(this);
  }

  endMinute(): string {
    if (this.samples.length === 0) fail(`${this.name} has stopped reporting`);
    const median = this.samples.sort((a, b) => a - b)[this.samples.length >> 1];
    this.samples = [];
    this.medians.push(median);
    return `${this.name} ${(median / 2 ** 20).toFixed(1)}`;
  }

  /** The largest departure from the second minute, as a signed share of it. */
  drift(): number {
    const [, base, ...later] = this.medians;
    return later.map((median) => median / base - 1).reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a));
  }

  async stop(): Promise<void> {
    this.stopping = true;
    this.child.send('stop');
    await once(this.child, 'close');
  }
}

function total(name: string): number {
  return members.reduce((sum, { counts }) => sum + (counts[name] ?? 0), 0);
}

function totals(...names: string[]): string {
  return names.map((name) => `${name} ${whole(total(name))}`).join(', ');
}

function checkMemory(): void {
  if (minutes <= 2) return console.log('Memory is not judged: that takes three minutes.');
  const drifts = members.map((member) => `${member.name} ${(member.drift() * 100).toFixed(1)}%`);
  console.log(`Largest change of resident memory from minute 2: ${drifts.join(', ')}`);
  if (members.some((member) => Math.abs(member.drift()) > TOLERANCE)) fail('resident memory is not flat');
}

console.log(
  `Each process samples its resident memory every two seconds, after a full collection. The median of each minute\n` +
    `after the second must be within ${TOLERANCE * 100}% of the second's. Counts are totals since the start.`,
);
setTimeout(() => fail('the run does not end'), minutes * MINUTE_MS + OVERTIME_MS).unref();
const server = new Member('server', './server.ts');
const [{ address }] = (await once(server.child, 'message')) as [Report];
const clients = Array.from(
  { length: CLIENT_PROCESSES },
  (_, index) => new Member(`clients-${index}`, './clients.ts', address!, String(index)),
);

for (let minute = 0; minute < minutes; minute++) {
  const callsBefore = total('calls');
  await sleep(Math.min(1, minutes - minute) * MINUTE_MS);
  const memory = members.map((member) => member.endMinute()).join(', ');
  console.log(`minute ${minute + 1}: ${totals('calls', 'reconnections', 'shard deaths')}; MiB: ${memory}`);
  if (total('calls') === callsBefore) fail('no call has settled in this minute');
}
await Promise.all(clients.map((client) => client.stop()));
await server.stop();

console.log(`In all: ${totals('calls', 'ran twice', 'replies replayed', 'shard deaths')}`);
console.log(`Outcomes of failed calls: ${totals('not-executed', 'executed', 'unknown')}`);
console.log(`Clients: ${totals('closed', 'vanished', 'returned')}`);
for (const name of ['reconnections', 'shard deaths', 'vanished'])
  if (minutes >= 1 && total(name) === 0) fail(`the run proves too little: ${name} 0`);
checkMemory();
console.log('PASSED');
