/** A small call as JSON over HTTP, driven by wrk, beside Fastify and tRPC. */
import { execFile, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { Child } from '../child.js';
import { runCommand } from '../command.js';
import { integerIn, namesIn } from '../flags.js';
import { describeMachine } from '../machine.js';
import { median } from '../median.js';
import { decimal, table, whole } from '../table.js';
import type { ServerCommands } from './server.js';
import { REQUEST, type SubjectName, SUBJECTS } from './subjects.js';

const NAMES = Object.keys(SUBJECTS) as SubjectName[];
const FLAGS = {
  subjects: { type: 'string', default: NAMES.join(',') },
  connections: { type: 'string', default: '64' },
  seconds: { type: 'string', default: '3' },
  rounds: { type: 'string', default: '5' },
  help: { type: 'boolean' },
} as const;
const HELP = `Usage: npm run bench:http -- [options]

  --subjects LIST  Default: ${FLAGS.subjects.default}
  --connections N  each with one call at a time. Default: ${FLAGS.connections.default}
  --seconds N      of each round. Default: ${FLAGS.seconds.default}
  --rounds N       after one to warm up. Default: ${FLAGS.rounds.default}`;
const AIMS = { node: 1, uws: 2 } as const;
const SCRIPT = fileURLToPath(new URL('./post.lua', import.meta.url));

interface Options {
  readonly subjects: SubjectName[];
  readonly connections: number;
  readonly seconds: number;
  readonly rounds: number;
}

interface Contestant {
  readonly name: SubjectName;
  readonly child: Child<ServerCommands>;
  readonly url: string;
  readonly rounds: Record<'perSecond' | 'cpuUs' | 'p99Ms', number>[];
}

function readOptions(): Options | undefined {
  const { values } = parseArgs({ options: FLAGS });
  if (values.help) return undefined;
  return {
    subjects: namesIn('subjects', values.subjects, NAMES),
    connections: integerIn('connections', values.connections, 1, 10_000),
    seconds: integerIn('seconds', values.seconds, 1, 600),
    rounds: integerIn('rounds', values.rounds, 1, 100),
  };
}

async function start(name: SubjectName): Promise<Contestant | undefined> {
  const { label, reply } = SUBJECTS[name];
  const child = await Child.start<ServerCommands>(new URL('./server.js', import.meta.url), name);
  const served = await child.ask('serve');
  if ('problem' in served) {
    if (name !== 'uws') throw new Error(`${label} cannot start: ${served.problem}`);
    console.log(`${label} is skipped: ${served.problem}`);
    return void child.stop();
  }
  const headers = { 'content-type': 'application/json' };
  const answer = await (await fetch(served.url, { method: 'POST', headers, body: REQUEST })).text();
  if (answer !== reply) throw new Error(`${label} answered ${answer}`);
  return { name, child, url: served.url, rounds: [] };
}

async function measure(
  { name, child, url, rounds }: Contestant,
  { connections, seconds }: Options,
): Promise<void> {
  const before = await child.ask('cpuUs');
  const flags = ['-t1', `-c${connections}`, `-d${seconds}s`, '-s', SCRIPT];
  const { stdout } = await promisify(execFile)('wrk', [...flags, url, '--', REQUEST]);
  const { calls, us, failed, p99Us } = JSON.parse(stdout.trim().split('\n').at(-1)!) as Record<
    string,
    number
  >;
  if (failed > 0) throw new Error(`${failed} calls of ${SUBJECTS[name].label} failed`);
  const cpuUs = ((await child.ask('cpuUs')) - before) / calls;
  rounds.push({ perSecond: (calls * 1e6) / us, cpuUs, p99Ms: p99Us / 1000 });
}

async function run(options: Options): Promise<void> {
  if (spawnSync('wrk', ['--version']).error !== undefined)
    throw new Error('wrk is missing. Install it: apt-get install wrk');
  console.log(
    `${describeMachine()}. ${options.connections} connections. Rounds: ${options.rounds} of ${options.seconds} s.`,
  );
  const contestants = (await Promise.all(options.subjects.map(start))).filter((each) => each !== undefined);
  // In turns, so that a slow spell of the machine falls on all of them.
  for (let round = 0; round <= options.rounds; round++)
    for (const each of contestants) await measure(each, options);
  const figure = (name: SubjectName, what: keyof Contestant['rounds'][number]): number | undefined => {
    const rounds = contestants.find((each) => each.name === name)?.rounds.slice(1);
    return rounds && median(rounds.map((round) => round[what]));
  };
  const rows = contestants.map(({ name }) => [
    SUBJECTS[name].label,
    whole(figure(name, 'perSecond')!),
    decimal(figure(name, 'cpuUs')!),
    decimal(figure(name, 'p99Ms')!),
  ]);
  console.log(`\n${table([['subject', 'calls/s', 'CPU µs a call', 'p99 ms'], ...rows])}\n`);
  for (const [name, times] of Object.entries(AIMS) as [SubjectName, number][]) {
    const ratio = figure(name, 'perSecond')! / figure('fastify', 'perSecond')!;
    const verdict = Number.isNaN(ratio)
      ? 'NOT JUDGED: it needs both subjects'
      : `${ratio >= times ? 'met' : 'MISSED'}: ${decimal(ratio)}x`;
    console.log(`The aim of ${SUBJECTS[name].label} to reach ${times}x Fastify is ${verdict}.`);
  }
  for (const { child } of contestants) child.stop();
}

await runCommand(readOptions, HELP, run);
