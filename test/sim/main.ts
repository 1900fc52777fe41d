// npm run sim -- [--seeds 10000] [--from 1]
import { parseArgs } from 'node:util';
import { describeFailure, simulate } from './simulate.js';

const options = { seeds: { type: 'string', default: '10000' }, from: { type: 'string', default: '1' } };
const { values } = parseArgs({ options });
const [seeds, from] = [Number(values.seeds), Number(values.from)];
if (!(Number.isInteger(seeds) && seeds > 0 && Number.isInteger(from)))
  throw new RangeError('--seeds and --from take whole numbers');

const endings = new Map();
let failed = 0;
for (let seed = from; seed < from + seeds; seed++) {
  const { history, violations } = await simulate(seed);
  if (violations.length > 0 && failed++ < 10) console.error(describeFailure(seed, violations));
  for (const { error, outcome } of history.calls) {
    const ending = error === undefined ? 'succeeded' : `${error.code ?? "the handler's error"}, ${outcome}`;
    endings.set(ending, (endings.get(ending) ?? 0) + 1);
  }
  if ((seed - from + 1) % 1000 === 0) console.log(`${seed - from + 1} of ${seeds} seeds`);
}
for (const [ending, count] of [...endings].sort((a, b) => b[1] - a[1]))
  console.log(`${String(count).padStart(9)}  ${ending}`);
console.log(`${seeds - failed} passed, ${failed} failed`);
process.exitCode = failed === 0 ? 0 : 1;
