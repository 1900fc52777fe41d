// npm start [-- SECONDS]: starts the store in another process, drives it, and checks every write.
import { fork } from 'node:child_process';
import { connect } from 'shardrpc';
import { Monitor, Store } from './contract.js';
import { audit, drive, IN_FLIGHT } from './driver.js';

const seconds = Number(process.argv[2] ?? 3);
if (!(seconds > 0)) throw new RangeError(`The argument is a number of seconds, but it is ${process.argv[2]}`);

const server = fork(new URL('./server.ts', import.meta.url), []);
// A server that cannot start has said why.
server.once('exit', (code) => code === 0 || process.exit(1));
const address = await new Promise<string>((resolve) => server.once('message', resolve));

const client = await connect(address);
const store = client.get(Store);
console.log(`Writing for ${seconds} s, with ${IN_FLIGHT} calls in flight\n`);
const load = await drive(store, (elapsed) => elapsed > seconds);
const report = await client.get(Monitor).report();
const { lost, twice } = await audit(store, load.writes);
await client.close();
server.disconnect();

const whole = (value: number): string => Math.round(value).toLocaleString('en-US');
const percentile = (p: number): string =>
  `p${p} ${load.latenciesMs[Math.floor((p / 100) * (load.latenciesMs.length - 1))].toFixed(2)} ms`;
const lines = {
  calls: whole(load.writes),
  'calls per second': whole(load.writes / load.seconds),
  latency: [50, 90, 99, 99.9].map(percentile).join(', '),
  'calls per shard': report.callsPerShard.map(whole).join(' | '),
  reconnections: whole(report.reconnections),
  'replayed replies': whole(report.replayedReplies),
  'other duplicates stopped': whole(report.ignored),
  'writes lost': whole(lost),
  'writes applied twice': whole(twice),
};
for (const [label, value] of Object.entries(lines)) console.log(`${label.padEnd(26)}${value}`);
if (lost + twice > 0) process.exitCode = 1;
