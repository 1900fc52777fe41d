/** Goodput and latency under open-loop load, from below a server's capacity to many times it. */
import { writeFileSync } from 'node:fs';
import { runCommand } from '../command.js';
import { describeMachine } from '../machine.js';
import { stepsFor } from '../suite/calls.js';
import { chart } from './chart.js';
import { type Curve, measure, WARM_UP_DEADLINES } from './measure.js';
import { HELP, type Options, readOptions } from './options.js';
import { LEGEND, report, verdict } from './report.js';
import { SUBJECTS } from './subject.js';

async function run(options: Options): Promise<void> {
  const { handlerMs, deadlineMs, windowMs } = options;
  const method = [
    `Poisson arrivals, a handler that computes for ${handlerMs} ms, and a deadline of ${deadlineMs} ms. ` +
      `Each point is ${windowMs / 1000} s, after a warm-up of ${(WARM_UP_DEADLINES * deadlineMs) / 1000} s.`,
    `${describeMachine()}, on loopback.`,
  ];
  console.log(method.join('\n'));
  const steps = stepsFor(handlerMs * 1000);
  const curves: Curve[] = [];
  for (const subject of options.subjects) {
    const curve = await measure(subject, steps, options);
    console.log(`\n${report(curve)}`);
    curves.push(curve);
  }
  const verdicts = curves.filter(({ subject }) => SUBJECTS[subject].own).map(verdict);
  console.log(['', LEGEND, '', ...verdicts].join('\n'));
  if (options.chart !== undefined) writeFileSync(options.chart, chart(curves, deadlineMs, method));
}

await runCommand(readOptions, HELP, run);
