// npm run sim -- [--seeds 10000] [--from 1] [--only faults|load|state]
import { parseArgs } from 'node:util';
import { simulateLoad } from './load.js';
import { describeFailure, simulate } from './simulate.js';
import { simulateState } from './state/simulate.js';

const options = {
  seeds: { type: 'string', default: '10000' },
  from: { type: 'string', default: '1' },
  only: { type: 'string' },
};
const { values } = parseArgs({ options });
const [seeds, from] = [Number(values.seeds), Number(values.from)];
if (!(Number.isInteger(seeds) && seeds > 0 && Number.isInteger(from)))
  throw new RangeError('--seeds and --from take whole numbers');
const kinds = { faults: simulate, load: simulateLoad, state: simulateState };
if (values.only !== undefined && !Object.hasOwn(kinds, values.only))
  throw new RangeError('--only takes faults, load or state');
const runs = values.only === undefined ? Object.values(kinds) : [kinds[values.only]];

const endings = new Map();
let failed = 0;
for (let seed = from; seed < from + seeds; seed++) {
  const results = [];
  for (const run of runs) results.push(await run(seed));
  const violations = results.flatMap((result) => result.violations);
  if (violations.length > 0 && failed++ < 10) console.error(describeFailure(seed, violations));
  for (const { error, outcome } of results.flatMap(({ history }) => history.calls)) {
    const ending = error === undefined ? 'succeeded' : `${error.code ?? "the handler's error"}, ${outcome}`;
    endings.set(ending, (endings.get(ending) ?? 0) + 1);
  }
  if ((seed - from + 1) % 1000 === 0) console.log(`${seed - from + 1} of ${seeds} seeds`);
}
for (const [ending, count] of [...endings].sort((a, b) => b[1] - a[1]))
  console.log(`${String(count).padStart(9)}  ${ending}`);
console.log(`${seeds - failed} passed, ${failed} failed`);
process.exitCode = failed === 0 ? 0 : 1;
