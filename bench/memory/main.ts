/** A server's memory while many clients misbehave, and what one polite client sees meanwhile. */
import { runCommand } from '../command.js';
import { describeMachine } from '../machine.js';
import { whole } from '../table.js';
import { measure } from './measure.js';
import { HELP, type Options, readOptions } from './options.js';
import { faultsOf, report, type Results } from './report.js';
import { SCENARIOS } from './scenarios.js';

async function run(options: Options): Promise<void> {
  const { clients, durationMs, budgetMib, deadlineMs, tcp } = options;
  console.log(`${describeMachine()}. One shard, and maxMemoryBytes of ${budgetMib} MiB.
${whole(clients)} clients misbehave over ${tcp ? 'loopback TCP' : 'a Unix socket'} for ${durationMs / 1000} s. The polite client calls over loopback TCP, with a deadline of ${deadlineMs} ms.`);
  const results: Results = new Map();
  for (const scenario of options.scenarios) {
    console.error(`${scenario}: the clients ${SCENARIOS[scenario]}`);
    results.set(scenario, await measure(scenario, options).catch((error: Error) => error));
  }
  const faults = faultsOf(results);
  const verdict =
    faults.length > 0 ? faults.map((fault) => `FAILED ${fault}`) : ['The polite client had no failure.'];
  console.log(`\n${report(results)}\n\n${verdict.join('\n')}`);
  if (faults.length > 0) process.exitCode = 1;
}

await runCommand(readOptions, HELP, run);
