/** A durable counter on shardrpc with each store, beside a PostgreSQL upsert and Durable Objects on workerd. */
import { runCommand } from '../command.js';
import { describeMachine } from '../machine.js';
import { temporaryFolder } from './folder.js';
import { Contestant, measure, type Result } from './measure.js';
import { HELP, type Options, readOptions } from './options.js';
import { keysText, LEGEND, report, verdicts } from './report.js';
import type { Running } from './subject.js';
import { SUBJECTS } from './subjects.js';

async function run(options: Options): Promise<void> {
  const { rounds, roundMs, folder } = options;
  console.log(`${describeMachine()}. Rounds: ${rounds} of ${roundMs / 1000} s. The data is in ${folder}.`);
  const servers: Running[] = [];
  const contestants: Contestant[] = [];
  for (const name of options.subjects) {
    const subject = SUBJECTS[name];
    const missing = subject.missing();
    if (missing !== undefined) {
      console.log(`${subject.label} is skipped. ${missing}`);
      continue;
    }
    const running = await subject.start(temporaryFolder(folder));
    console.log(`${subject.label}: ${running.description}.`);
    const contestant = new Contestant(name, running, Math.max(...options.keys));
    await contestant.createKeys();
    servers.push(running);
    contestants.push(contestant);
  }
  if (contestants.length === 0) throw new Error('No subject is left to measure');
  const results: Result[] = [];
  for (const keys of options.keys) {
    for (const inFlight of options.inFlight) {
      console.error(`${keysText(keys)}, ${inFlight} in flight`);
      results.push(...(await measure(contestants, { keys, inFlight }, rounds, roundMs)));
    }
  }
  console.log(['', report(results), '', LEGEND, '', ...verdicts(results)].join('\n'));
  for (const server of servers) await server.stop();
}

await runCommand(readOptions, HELP, run);
