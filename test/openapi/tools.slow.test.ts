import '../support/typescript.js';
import assert from 'node:assert/strict';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { SchemaEcho, schemaEcho } from '../schemas/echo.js';
import { scratchFolder } from '../support/harness.js';
import { ROOT, runNode } from '../support/programs.js';
import { Echo, echo, Odd, Shop, shop, TYPES } from './contracts.js';
import { documentAt, idle, serveHttp } from './support.js';

const OFFLINE = { REDOCLY_TELEMETRY: 'off', REDOCLY_SUPPRESS_UPDATE_NOTICE: 'true' };
const OBJECTS = [
  [Echo, echo],
  [Shop, shop],
  [Odd, idle(Odd)],
];

const run = (test, program, ...args) =>
  runNode(test, [join(ROOT, 'node_modules', program), ...args], OFFLINE);

async function saved(test, objects, options = {}) {
  const { base } = await serveHttp(test, objects, options);
  const folder = scratchFolder(test);
  const path = join(folder, 'openapi.json');
  writeFileSync(path, JSON.stringify(await documentAt(base, { authorization: 'Bearer ann' })));
  return { base, folder, path };
}

for (const [title, objects, options] of [
  ['every type', OBJECTS],
  ['a server that authenticates', [[Shop, shop]], { authenticate: () => 'ann' }],
  ['schemas', [[SchemaEcho, schemaEcho]]],
  ['a server with nothing', []],
]) {
  it(`has no error that redocly finds, for ${title}`, async (test) => {
    const { path } = await saved(test, objects, options);
    const { totals, problems } = JSON.parse(
      await run(test, '@redocly/cli/bin/cli.js', 'lint', path, '--format=json'),
    );
    assert.equal(totals.errors, 0);
    // Warnings of what a contract does not have: a licence, a doc comment, or any method.
    const expected = [
      'info-license',
      'tag-description',
      ...(objects.length === 0 ? ['no-unused-components'] : []),
    ];
    assert.deepEqual(
      problems.filter(({ ruleId }) => !expected.includes(ruleId)),
      [],
    );
  });
}

// openapi-fetch takes a property that can only be null for one that must be left out.
const sent = (values) => JSON.stringify(values).replace(',"value":null', '');

const roundTrips = Object.entries(TYPES).map(
  ([name, [, type, ...values]]) => `
  true satisfies Same<Result<'/Echo/${name}'>, ${type}>;
  for (const value of ${sent(values)} satisfies (${type})[]) {
    const { data } = await client.POST('/Echo/${name}', { body: { value } });
    seen.push(['${name}', data]);
  }`,
);

const CLIENT = `
import createClient from 'openapi-fetch';
import type { components, paths } from './api.js';

type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
type Result<P extends keyof paths> =
  paths[P]['post']['responses'] extends { 200: { content: { 'application/json': infer T } } } ? T : never;

export async function echoAll(baseUrl: string) {
  const client = createClient<paths>({ baseUrl });
  const seen: [string, unknown][] = [];
  ${roundTrips.join('\n')}
  return seen;
}

export async function order(baseUrl: string) {
  const client = createClient<paths>({ baseUrl });
  const found = await client.GET('/shop.Orders/find', { params: { query: { id: '18446744073709551615' } } });
  const listed = await client.GET('/Echo/set', { params: { query: { value: '[2,1]' } } });
  const { error } = await client.POST('/shop.Orders/place', {
    body: { lines: [{ sku: 'gold', count: 1 }] },
    params: { header: { 'Rpc-Timeout-Ms': 20000 } },
  });
  // @ts-expect-error A line has a count.
  const refused = await client.POST('/shop.Orders/place', { body: { lines: [{ sku: 'tea' }] } });
  const stock = error as components['schemas']['OutOfStock'];
  return [found.data?.id, listed.data, stock.name, stock.properties.left, refused.error?.code];
}
`;

it('makes a client with openapi-typescript that type-checks, and round-trips every type', async (test) => {
  const { base, folder, path } = await saved(test, OBJECTS);
  const client = join(folder, 'client.ts');
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  writeFileSync(client, CLIENT);
  const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', target: 'es2022', types: [] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['client.ts'] }));
  await run(test, 'openapi-typescript/bin/cli.js', path, `--output=${join(folder, 'api.ts')}`);
  await run(test, 'typescript/lib/tsc.js', '-p', folder);
  const { echoAll, order } = await import(pathToFileURL(client).href);
  assert.deepEqual(
    await echoAll(base),
    Object.entries(TYPES).flatMap(([name, [, , ...values]]) => values.map((value) => [name, value])),
  );
  assert.deepEqual(await order(base), ['18446744073709551615', [2, 1], 'OutOfStock', '2', 'BAD_ARGUMENTS']);
});
