/** Which target a seed stands for, and how one seed is run. */
import { Script, createContext } from 'node:vm';
import { World } from '../sim/world.js';
import { jsonArguments } from './json.js';
import { httpRequests } from './http.js';
import * as parsers from './parsers.js';
import { sessions } from './sessions.js';

// Nothing else ends a loop that never yields. A seed takes well under a second.
const HANG_MS = 60_000;
const [watched, context] = [new Script('task()'), createContext({})];

const repeating = (prepare) => (seed, inputs, tally) => {
  context.task = () => {
    const tryOne = prepare(new World(seed));
    for (let left = inputs; left > 0; left--) {
      tally.inputs++;
      tryOne(tally);
    }
  };
  watched.runInContext(context, { timeout: HANG_MS, displayErrors: false });
};

/** Seeds take these in turn. `inputs` is per seed, and is larger where an input is cheap. */
export const TARGETS = [
  { name: 'framing', inputs: 1500, run: repeating(parsers.framing) },
  { name: 'handshake bodies, extras', inputs: 2000, run: repeating(parsers.bodies) },
  { name: 'signatures', inputs: 1000, run: repeating(parsers.signatures) },
  { name: 'error replies', inputs: 1000, run: repeating(parsers.errorReplies) },
  { name: 'classic payloads', inputs: 3500, run: repeating(parsers.classicPayloads) },
  { name: 'classic keys', inputs: 2820, run: repeating(parsers.classicKeys) },
  { name: 'FlatBuffers, generated', inputs: 4000, run: repeating(parsers.flatGenerated) },
  { name: 'JSON arguments', inputs: 2000, run: repeating(jsonArguments) },
  { name: 'native server', inputs: 60, run: sessions('native', 'server') },
  { name: 'native client', inputs: 60, run: sessions('native', 'client') },
  { name: 'classic server', inputs: 30, run: sessions('classic', 'server') },
  { name: 'classic client', inputs: 30, run: sessions('classic', 'client') },
  { name: 'HTTP requests', inputs: 150, run: httpRequests },
  { name: 'FlatBuffers, interpreted', inputs: 4000, run: repeating(parsers.flatInterpreted), last: true },
];

export const targetOf = (seed) => TARGETS[seed % TARGETS.length];
export const newTally = () => ({ inputs: 0, framed: 0, accepted: 0, ms: 0 });

/** Enough seeds for so many inputs. Those that turn code generation off for good come last. */
export function seedsFor(from, inputs) {
  const seeds = [];
  for (let seed = from; inputs > 0; inputs -= targetOf(seed++).inputs) seeds.push(seed);
  return seeds.sort((a, b) => (targetOf(a).last ?? 0) - (targetOf(b).last ?? 0));
}

/** Returns a description of the failure, if there is one. */
export async function fuzz(seed, tally = newTally()) {
  const { name, inputs, run } = targetOf(seed);
  const errors = [];
  const note = (error) => errors.push(error);
  const before = process.cpuUsage();
  process.on('unhandledRejection', note);
  try {
    await run(seed, inputs, tally);
  } catch (error) {
    note(error);
  }
  // Unhandled rejections are reported, and the ports of channels close, only between turns.
  await new Promise(setImmediate);
  process.off('unhandledRejection', note);
  const { user, system } = process.cpuUsage(before);
  tally.ms += (user + system) / 1000;
  if (errors.length === 0) return undefined;
  return `Seed ${seed} (${name}) failed. To replay it: npm run fuzz -- --from ${seed} --inputs 1\n  ${errors[0]?.stack ?? errors[0]}`;
}
