/** `protocol.fbs`, as the package exports it, and flatc at work on it. */
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { scratchFolder } from '../support/harness.js';

export const SCHEMA = readFileSync(createRequire(import.meta.url).resolve('shardrpc/protocol.fbs'), 'utf8');

/** By table, the declaration of each field. */
export const TABLES = Object.fromEntries(
  Array.from(SCHEMA.matchAll(/^table (\w+) \{([^}]*)\}/gm), ([, name, body]) => [
    name,
    Object.fromEntries(Array.from(body.matchAll(/^ {2}(\w+): (.*);/gm), (field) => field.slice(1))),
  ]),
);

export function flatcFor(test, schema = SCHEMA) {
  const cwd = scratchFolder(test);
  writeFileSync(join(cwd, 'protocol.fbs'), schema);
  const flatc = (type, flags, ...files) =>
    execFileSync('flatc', [...flags, '--root-type', `shardrpc.${type}`, 'protocol.fbs', ...files], { cwd });
  return {
    read(type, bytes) {
      writeFileSync(join(cwd, 'body.bin'), bytes);
      flatc(type, ['--json', '--strict-json', '--raw-binary'], '--', 'body.bin');
      return JSON.parse(readFileSync(join(cwd, 'body.json'), 'utf8'));
    },
    write(type, json) {
      writeFileSync(join(cwd, 'body.json'), JSON.stringify(json));
      flatc(type, ['--binary'], 'body.json');
      return new Uint8Array(readFileSync(join(cwd, 'body.bin')));
    },
  };
}
