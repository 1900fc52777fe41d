import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { plan } from '../../lib/codegen/generate.js';
import { apply } from '../../lib/codegen/output.js';
import { LEAN, project } from '../codegen/sources-support.js';
import { runNode } from '../support/programs.js';
import { documentAt, idle, serveHttp } from './support.js';

const DOC = 'Saves \'a\' "b" `${c}` \\ </script>.\nA second line.';
const SOURCE = `
/** A person. */
export interface User {
  /** Never changes. */
  id: bigint;
  role: Role;
  boss?: User;
  pet: { kind: 'cat'; lives: number } | { kind: 'dog' } | null;
  path: Path;
}
/** What one may do. */
export enum Role { Reader = 'reader', Writer = 'writer' }
type Path = Path[];
/**
 * Somebody has it.
 * @rpc demo.Users
 */
export class NameTaken extends Error {
  /** Who has it. */
  owner?: User;
  hint: unknown;
  retry?: { run: () => void };
}
/**
 * Keeps users.
 * @rpc demo.Users
 */
export interface Users {
  /**
   * ${DOC.replace('\n', '\n   * ')}
   * @param user - Replaces the one with its id.
   */
  save(user: User): void;
  /** @readonly */
  all(role?: Role): AsyncIterable<User>;
  follow(listener: Listener): void;
}
/** @rpc demo.Users */
export interface Listener { hear(name: string): void }
`;

it('writes the document that a server of the generated contract has', async (test) => {
  const folder = project({ 'tsconfig.json': LEAN, 'src/users.ts': SOURCE });
  const [src, out, path] = ['src', 'gen', 'gen/demo.Users/openapi.json'].map((each) => join(folder, each));
  await runNode(test, ['lib/cli/main.ts', 'gen', src, '--out', out, '--openapi']);
  const written = JSON.parse(readFileSync(path, 'utf8'));
  const { Users } = await import(pathToFileURL(join(out, 'demo.Users/contract.ts')).href);
  const served = await documentAt((await serveHttp(test, [[Users, idle(Users)]])).base);
  const shared = ({ info, tags, paths, components }) => [info, tags, paths, components.schemas];
  assert.deepEqual(shared(written), shared(served));

  const { User, Role, NameTaken } = written.components.schemas;
  const { description, requestBody } = written.paths['/demo.Users/save'].post;
  assert.deepEqual(Object.keys(written.paths), ['/demo.Users/save', '/demo.Users/all']);
  assert.deepEqual(
    [written.tags[0], { description }, User, User.properties.id, Role, NameTaken].map(
      (each) => each.description,
    ),
    [
      'Keeps users.',
      DOC.replace('<', '&lt;'),
      'A person.',
      'Never changes.',
      'What one may do.',
      'Somebody has it.',
    ],
  );
  const user = (description) => ({ $ref: '#/components/schemas/User', description });
  assert.deepEqual(requestBody.content['application/json'].schema.properties, {
    user: user('Replaces the one with its id.'),
  });
  const thrown = NameTaken.properties.properties;
  assert.deepEqual(thrown.properties, { owner: user('Who has it.'), hint: {} });
  assert.equal(thrown.required, undefined);

  const options = { inputs: [src], out, openapi: true };
  assert.equal(plan(options).changes.size, 0);
  writeFileSync(join(src, 'users.ts'), SOURCE.replace('A person.', 'Anybody.'));
  assert.deepEqual([...plan(options).changes.keys()], [join(out, 'demo.Users/contract.ts'), path]);
  writeFileSync(join(src, 'users.ts'), SOURCE.replaceAll('demo.Users', 'demo.People'));
  apply(plan({ ...options, acceptBreaking: true }).changes);
  assert(!existsSync(path));
});
