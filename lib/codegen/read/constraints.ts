/** Gets the JSON Schema of each `@rpcSchema`. Only the schema itself knows it, so its module has to run. */
import { spawnSync } from 'node:child_process';
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Group } from '../model.js';
import { GenerationError, type Problem, shortPath } from '../problems.js';
import type { Loaded } from './constraints-program.js';

const PROGRAM = fileURLToPath(new URL(`./constraints-program${extname(import.meta.url)}`, import.meta.url));
const TIMEOUT_MS = 60_000;

/** In a process of its own, which may throw, exit or hold a socket, and has no stale module under `--watch`. */
export function loadConstraints(groups: readonly Group[], tsconfig: string | undefined): void {
  const methods = groups.flatMap(({ services }) => services.flatMap((service) => service.methods));
  const schemas = methods.flatMap(({ params }) => params.flatMap(({ schema }) => schema ?? []));
  if (schemas.length === 0) return;
  const loader = PROGRAM.endsWith('.ts') ? ['--import', import.meta.resolve('tsx')] : [];
  const { output, error } = spawnSync(process.execPath, [...loader, PROGRAM], {
    input: JSON.stringify(schemas.map(({ source }) => source)),
    env: { ...process.env, TSX_TSCONFIG_PATH: tsconfig },
    stdio: ['pipe', 'ignore', 'ignore', 'pipe'],
    encoding: 'utf8',
    timeout: TIMEOUT_MS,
    maxBuffer: Infinity,
  });
  const lines = (output?.[3] ?? '').split('\n').slice(0, -1);
  const problems: Problem[] = [];
  for (const [at, schema] of schemas.slice(0, lines.length + 1).entries()) {
    const loaded: Loaded =
      at < lines.length
        ? (JSON.parse(lines[at]) as Loaded)
        : { failure: error?.message ?? 'it ended the process' };
    schema.jsonSchema = loaded.jsonSchema;
    if (loaded.failure === undefined) continue;
    problems.push({
      place: schema.place,
      message: `${shortPath(schema.source.file)} cannot be loaded for the rules of ${schema.source.exportName}: ${loaded.failure}`,
      suggestion:
        'The generator runs the module of a schema. Keep schemas in one that needs nothing else to load.',
    });
  }
  if (problems.length > 0) throw new GenerationError(problems);
}
