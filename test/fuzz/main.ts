/** `npm run fuzz -- [--inputs 10000000] [--from 0]` */
import { parseArgs } from 'node:util';
import { startCoverage } from './coverage.js';

const PARSERS =
  /^(browser\/(?!clock|connect)|codec|protocol\/(framing|native|classic)|contract\/compat|(server|client)\/(native|classic|responder)|dispatch\/(dispatcher|counterpart\.|remote|objects))/;
const MAX_FAILURES = 20;

const { values } = parseArgs({
  options: { inputs: { type: 'string', default: '10000000' }, from: { type: 'string', default: '0' } },
});
const [inputs, from] = [Number(values.inputs), Number(values.from)];
if (!(Number.isInteger(inputs) && inputs > 0 && Number.isInteger(from) && from >= 0))
  throw new RangeError('--inputs must be a whole number from 1, and --from one from 0');

const stopCoverage = await startCoverage(PARSERS);
const { fuzz, newTally, seedsFor, targetOf, TARGETS } = await import('./fuzz.js');
const seeds = seedsFor(from, inputs);
// Most inputs are refused, and the stack costs more than the parsing. A replay has it.
Error.stackTraceLimit = seeds.length === 1 ? 30 : 0;

const tallies = new Map(TARGETS.map((target) => [target, newTally()]));
const sum = (rows, field) => [...rows].reduce((total, row) => total + row[field], 0);
const percent = (part, whole) => `${((100 * part) / (whole || 1)).toFixed(1)}%`;
const progress = () =>
  `${sum(tallies.values(), 'inputs')} inputs in ${Math.round(sum(tallies.values(), 'ms') / 1000)} s of CPU`;
let failures = 0;
for (const [done, seed] of seeds.entries()) {
  const failure = await fuzz(seed, tallies.get(targetOf(seed)));
  if (failure !== undefined) console.error(failure);
  if (failure !== undefined && ++failures === MAX_FAILURES) break;
  if (done % 220 === 219) console.log(`${progress()}, up to seed ${seed}`);
}

if (seeds.length > 1) {
  const files = await stopCoverage();
  for (const { file, reached, lines } of files)
    console.log(
      `${file.padEnd(40)}${`${reached}/${lines}`.padStart(9)}${percent(reached, lines).padStart(8)}`,
    );
  console.log(`${percent(sum(files, 'reached'), sum(files, 'lines'))} of these lines were reached.`);
  console.log(
    'A parser alone is handed a payload of the right length. In a conversation, an input is one PDU.',
  );
  console.table(
    Object.fromEntries(
      [...tallies].map(([{ name }, { inputs, framed, accepted, ms }]) => [
        name,
        {
          inputs,
          'past the length check': framed,
          ...(accepted > 0 && { accepted }),
          'CPU s': Math.round(ms / 100) / 10,
        },
      ]),
    ),
  );
}
console.log(`${progress()}. Seeds that failed: ${failures}.`);
process.exitCode = failures === 0 ? 0 : 1;
