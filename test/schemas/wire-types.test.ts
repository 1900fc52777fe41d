import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import * as v from 'valibot';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { formatType } from '../../lib/contract/notation.js';
import { describe as describeMethod } from '../../lib/contract/signature.js';
import { jsonSchemaOf } from '../../lib/contract/standard-schema.js';
import { method, service, t } from '../../lib/index.js';
import { failsWith, serve } from '../support/harness.js';
import { SchemaEcho, schemaEcho } from './echo.js';
import { SAMPLES, valibot } from './samples.js';

const signatureOf = (schema) => describeMethod(method([t.schema(schema)], t.void));

describe('the wire type of a schema', () => {
  for (const [name, [schema, notation, values]] of Object.entries(SAMPLES))
    it(`carries its values whole: ${name}`, async (test) => {
      const { types, args } = signatureOf(schema).signature;
      if (notation !== undefined) assert.equal(formatType(types, args[0]), notation);
      const { stub } = await serve(test, SchemaEcho, schemaEcho);
      for (const value of values) assert.deepEqual(await stub[name](value), value);
    });

  it('stays when a rule, a default, a transform or a name changes', () => {
    const [text, count] = [z.string(), z.number()];
    for (const [loose, ...others] of [
      [
        count,
        z.int32(),
        count.int().min(0).max(255),
        count.catch(0),
        z.float32(),
        valibot(v.pipe(v.number(), v.integer())),
      ],
      [
        text,
        z.email(),
        text.regex(/a/).regex(/b/),
        text.transform(Number),
        valibot(v.pipe(v.string(), v.values(['a']))),
      ],
      [z.array(text), z.array(text).nonempty(), z.array(text).length(2)],
      [text.optional(), text.default('a'), text.optional().refine((given) => given !== undefined)],
      [z.object({ text }), z.strictObject({ text }), z.object({ text }).meta({ id: 'Text' })],
    ])
      for (const other of others) assert.equal(signatureOf(other).json, signatureOf(loose).json);
  });

  it('lets an optional field be appended, and one be retired', async (test) => {
    const contractOf = (schema) => service('test.Fields', { take: method([t.schema(schema)], t.json) });
    const newer = z.object({ id: z.int(), old: z.never().optional(), role: z.string().default('user') });
    const { client } = await serve(test, contractOf(newer), { take: (value) => value });
    const older = client.get(contractOf(z.object({ id: z.number(), old: z.string().optional() })));
    assert.deepEqual(await older.take({ id: 1, old: 'x' }), { id: 1, role: 'user' });
    await failsWith(older.take({ id: 1.5 }), 'BAD_ARGUMENTS', 'not-executed', /argument 0\.id: /);
  });

  it('keeps a key that is required, and may be undefined', async (test) => {
    for (const schema of [
      z.object({ a: z.string().or(z.undefined()), b: z.undefined() }),
      valibot(v.object({ a: v.undefinedable(v.string()), b: v.undefined() })),
    ]) {
      const Keys = service('test.Keys', { echo: method([t.schema(schema)], t.schema(schema)) });
      const { stub } = await serve(test, Keys, { echo: (value) => value });
      for (const a of ['x', undefined])
        assert.deepEqual(await stub.echo({ a, b: undefined }), { a, b: undefined });
    }
  });

  it('comes from the standard alone for any other library', async (test) => {
    const Even = {
      '~standard': {
        version: 1,
        vendor: 'other',
        validate: (n) => (n % 2 === 0 ? { value: n / 2 } : { issues: [] }),
        jsonSchema: { input: () => ({ type: 'integer', multipleOf: 2 }) },
      },
    };
    const Halves = service('test.Halves', { half: method([t.schema(Even as never)], t.f64) });
    const { stub } = await serve(test, Halves, { half: (n) => n });
    assert.equal(await stub.half(4), 2);
    await failsWith(stub.half(3), 'BAD_ARGUMENTS', 'not-executed', /its schema refuses it/);
  });

  it('is refused when it is declared if there is none, with the path and advice', () => {
    class Money {}
    for (const [schema, message] of [
      [
        z.object({ lines: z.array(z.object({ tags: z.set(z.string()) })) }),
        /value\.lines\[\]\.tags is of the type Set.*t\.set\(/,
      ],
      [valibot(v.object({ by: v.map(v.string(), v.number()) })), /value\.by is of the type Map.*t\.map\(/],
      [z.tuple([z.instanceof(Money)]), /value\[0\] is of the type Money.*transform/],
      [valibot(v.instance(Money)), /value is of the type Money/],
      [z.object({ file: z.file() }), /value\.file is of the type File.*Uint8Array/],
      [z.object({ on: z.function() }), /t\.callback/],
      [
        z.looseObject({ at: z.date() }),
        /value\.at is of the type Date, inside an object that keeps unknown keys/,
      ],
      [v.string(), /toStandardJsonSchema/],
      [mini.string(), /'zod' rather than 'zod\/mini'/],
      [{ type: 'string' }, /must be a Standard Schema/],
      [undefined, /must be a Standard Schema/],
    ])
      assert.throws(() => t.schema(schema as never), { name: 'TypeError', message });
  });
});

describe('jsonSchemaOf', () => {
  it('gives the same plain data each time, whatever the schema has', () => {
    const schemas = () => [
      z.object({
        id: z.string().default(() => crypto.randomUUID()),
        at: z.date().default(() => new Date()),
        now: z.number().default(Date.now),
        big: z.bigint().default(1n),
        tags: z.map(z.string(), z.symbol()),
        size: z.number().default(20),
      }),
      valibot(
        v.object({
          now: v.optional(v.number(), Date.now),
          big: v.optional(v.bigint(), 1n),
          size: v.optional(v.number(), 20),
        }),
      ),
    ];
    for (const schema of schemas()) {
      const { properties } = jsonSchemaOf(schema);
      const withDefault = Object.keys(properties!).filter(
        (name) => 'default' in (properties![name] as object),
      );
      assert.deepEqual(withDefault, ['size']);
    }
    assert.deepEqual(schemas().map(jsonSchemaOf), JSON.parse(JSON.stringify(schemas().map(jsonSchemaOf))));
  });
});
