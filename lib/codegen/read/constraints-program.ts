/** The process that `constraints.ts` starts. It reads sources from its input, and answers each with a line. */
import { createWriteStream, readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { loadTypeScript } from '../../../workers/typescript.js';
import { messageOf } from '../../contract/errors.js';
import { jsonSchemaOf } from '../../contract/standard-schema.js';
import type { Source } from '../model.js';

export interface Loaded {
  /** Missing if the schema's library cannot give one. */
  readonly jsonSchema?: object;
  readonly failure?: string;
}

type Schema = Parameters<typeof jsonSchemaOf>[0];
type Exports = Partial<Record<string, Schema>>;

async function load({ file, exportName }: Source): Promise<Loaded> {
  try {
    await loadTypeScript(file);
    const exports = (await import(pathToFileURL(file).href)) as Exports;
    // A module that was compiled to CommonJS has its exports one level down.
    const schema = (exports.default as Exports | undefined)?.[exportName] ?? exports[exportName]!;
    return 'jsonSchema' in schema['~standard'] ? { jsonSchema: jsonSchemaOf(schema) } : {};
  } catch (error) {
    return { failure: messageOf(error) };
  }
}

// Not the standard output, which the user's modules may write to.
const answers = createWriteStream('', { fd: 3 });
for (const source of JSON.parse(readFileSync(0, 'utf8')) as Source[]) {
  const line = `${JSON.stringify(await load(source))}\n`;
  await new Promise((resolve) => answers.write(line, resolve));
}
process.exit(0);
