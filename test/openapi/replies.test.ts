import assert from 'node:assert/strict';
import { it } from 'node:test';
import fc from 'fast-check';
import { describe } from '../../lib/contract/signature.js';
import { httpFormOf } from '../../lib/http/form.js';
import { method, service, t } from '../../lib/index.js';
import { anyName, anyType, valuesOf } from '../codec/arbitraries.js';
import { quickOrFull } from '../support/scale.js';
import { TYPES } from './contracts.js';
import { assertFits, documentAt, misfitIn, QUIET, serveHttp } from './support.js';

const anyReply = fc
  .tuple(anyType, fc.option(anyName, { nil: undefined }))
  .map(([type, name]) => t.describe(type, { name }))
  .filter((type) => httpFormOf(describe(method([], type)).signature).refusal === undefined)
  .chain((type) => fc.tuple(fc.constant(type), fc.array(valuesOf(type), { minLength: 1, maxLength: 3 })));

it('gives replies that fit their schemas, for any type', async (test) => {
  const { server, base } = await serveHttp(test, [], QUIET);
  await fc.assert(
    fc.asyncProperty(anyReply, async ([type, values]) => {
      const Any = service('Any', { one: method([], type), all: method([], t.stream(type)) });
      server.unbind('Any');
      server.bind(Any, { one: () => values[0], all: () => values });
      const document = await documentAt(base);
      for (const path of ['/Any/one', '/Any/all']) {
        const response = await fetch(base + path, { method: 'POST' });
        // Two keys of a custom type may become equal on the way, which fails the call.
        if (!response.ok) assert.equal((await response.clone().json()).code, 'BAD_REPLY');
        await assertFits(document, document.paths[path].post, response);
      }
    }),
    { numRuns: quickOrFull(100, 2000) },
  );
});

it('has schemas that refuse what does not fit', async (test) => {
  const wrong = {
    ...{ bool: 0, i8: 128, u8: -1, u32: 2 ** 32, f64: 'nan', i64: 1, u64: '-1', string: null, void: [0] },
    ...{
      retired: {},
      nonEmptyArray: [],
      map: [[1]],
      textMap: { a: 1 },
      tuple: ['a', true, 1],
      optional: { a: null },
      enum: false,
    },
    ...{ union: { type: 'none', value: 1 }, oneOf: 1, lazy: { label: 'a', children: [{}] }, boxed: 1 },
  };
  const each = (make) => Object.fromEntries(Object.keys(wrong).map((name) => [name, make(TYPES[name][0])]));
  const { base } = await serveHttp(test, [
    [
      service(
        'S',
        each((type) => method([], type)),
      ),
      each(() => () => {}),
    ],
  ]);
  const document = await documentAt(base);
  for (const [name, value] of Object.entries(wrong)) {
    const { schema } = document.paths[`/S/${name}`].post.responses[200].content['application/json'];
    assert.notEqual(misfitIn(document)(schema, value), undefined, name);
  }
});
