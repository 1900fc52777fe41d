import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { z } from 'zod';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { jsonSchemaOf } from '../../lib/contract/standard-schema.js';
import { openApiOf } from '../../lib/http/openapi/document.js';
import { method, service, t } from '../../lib/index.js';
import { assertFits, documentAt, misfitIn, serveHttp } from '../openapi/support.js';
import { SchemaEcho, schemaEcho } from './echo.js';
import { SAMPLES } from './samples.js';

const bodyOf = ({ post }) => post.requestBody.content['application/json'].schema;

function inOurJson(_key, value) {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  return typeof value === 'bigint' ? String(value) : value;
}

function documentOf(methods) {
  return JSON.parse(JSON.stringify(openApiOf([['S', service('S', methods)]], { authenticates: false })));
}

describe('the OpenAPI document', () => {
  for (const [name, [, , values, refused]] of Object.entries(SAMPLES))
    it(`agrees with the server on a schema: ${name}`, async (test) => {
      const { base } = await serveHttp(test, [[SchemaEcho, schemaEcho]]);
      const document = await documentAt(base);
      const path = document.paths[`/SchemaEcho/${name}`];
      const misfit = (body) => misfitIn(document)(bodyOf(path), JSON.parse(body));
      const post = (body) => fetch(`${base}/SchemaEcho/${name}`, { method: 'POST', body });
      for (const value of values) {
        const body = JSON.stringify({ value }, inOurJson);
        assert.equal(misfit(body), undefined, body);
        const response = await post(body);
        assert(response.ok, body);
        await assertFits(document, path.post, response);
      }
      for (const body of refused.map((value) => JSON.stringify({ value }))) {
        assert.notEqual(misfit(body), undefined, body);
        assert.equal((await (await post(body)).json()).code, 'BAD_ARGUMENTS', body);
      }
    });

  it('has the names, descriptions and defaults of a schema, in a query too', () => {
    const size = z.int32().min(1).max(50).default(20).describe('Of a <page>.');
    const Page = z.object({ size, at: z.date().default(new Date(0)) }).meta({ id: 'Page' });
    const { components, paths } = documentOf({
      list: method([t.schema(Page)], t.schema(Page)),
      top: method([t.schema(size)], t.void, { names: ['size'], readonly: true }),
    });
    const expected = {
      type: 'integer',
      minimum: 1,
      maximum: 50,
      default: 20,
      description: 'Of a &lt;page>.',
    };
    assert.deepEqual(components.schemas.Page, {
      type: 'object',
      properties: { size: expected, at: { type: 'string', format: 'date-time' } },
    });
    assert(!('Page2' in components.schemas));
    assert.deepEqual(paths['/S/top'].get.parameters[0].schema, expected);
  });
});

describe('the jsonSchema of t.describe', () => {
  const schema = z.object({
    name: z.string().min(1),
    age: z.int().min(-5).max(150),
    at: z.iso.date().transform((text) => new Date(text)),
    big: z.bigint(),
    by: z.map(z.string(), z.string()),
    get friends() {
      return z.array(schema).max(3);
    },
  });
  const fields = { age: t.u8, name: t.string, at: t.date, big: t.i64, by: t.map(t.string, t.string) };
  const User = t.describe(t.struct({ ...fields, friends: t.array(t.lazy(() => User)) }), { name: 'User' });
  const checked = () => t.describe(User, { jsonSchema: jsonSchemaOf(schema) });

  it('adds the rules that are true of the wire type, and only where it is used', () => {
    const { schemas } = documentOf({
      save: method([checked()], t.void),
      update: method([t.optional(checked())], t.void),
      find: method([], User),
    }).components;
    const plain = documentOf({ find: method([], User) }).components.schemas.User.properties;
    assert.deepEqual(schemas.User.properties, {
      ...plain,
      age: { ...plain.age, minimum: 0, maximum: 150 },
      name: { type: 'string', minLength: 1 },
      friends: { ...plain.friends, maxItems: 3 },
    });
    assert.deepEqual(schemas.User2.properties.name, { type: 'string' });
    assert(!('User3' in schemas));
  });

  it('changes no signature, and must be plain data', () => {
    assert.equal(
      describeMethod(method([checked()], t.void)).json,
      describeMethod(method([User], t.void)).json,
    );
    for (const jsonSchema of [schema, [], 'string', null])
      assert.throws(() => t.describe(User, { jsonSchema } as never), /must be a JSON Schema as plain data/);
  });
});
