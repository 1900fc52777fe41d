import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Directory } from '../../lib/dispatch/directory.js';
import { Documents } from '../../lib/http/documents.js';
import { openApiOf } from '../../lib/http/openapi/document.js';
import { method, service, t } from '../../lib/index.js';
import { Echo, echo, MARKUP, Odd, Shop, shop } from './contracts.js';
import { assertFits, documentAt, idle, misfitIn, QUIET, serveHttp } from './support.js';

const documentOf = (...contracts) =>
  JSON.parse(
    JSON.stringify(
      openApiOf(
        contracts.map((each) => [each.name, each]),
        { authenticates: false },
      ),
    ),
  );
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const bodyOf = ({ content }) => content['application/json'].schema;

it('lists what can be called over HTTP, with GET for what is readonly', async (test) => {
  const { paths, servers, security } = await documentAt((await serveHttp(test, [[Shop, shop]])).base);
  assert.deepEqual(
    Object.entries(paths).map(([path, item]) => [path, 'get' in item]),
    ['place', 'find', 'watch', 'cancel'].map((name) => [`/shop.Orders/${name}`, name === 'find']),
  );
  assert.deepEqual([servers, security], [[{ url: '/api' }], []]);
});

it('has the doc comments, the names of types and the declared errors', () => {
  const {
    tags,
    paths,
    components: { schemas },
  } = documentOf(Shop);
  const { description, requestBody, responses } = paths['/shop.Orders/place'].post;
  assert.deepEqual(tags, [{ name: 'shop.Orders', description: Shop.doc }]);
  assert.equal(description, 'Reserves the goods, and opens an order.');
  assert.deepEqual(bodyOf(requestBody), {
    type: 'object',
    properties: {
      lines: { type: 'array', items: ref('Line') },
      note: { type: 'string', description: 'For the packer.' },
    },
    required: ['lines'],
    additionalProperties: false,
  });
  assert.deepEqual(
    [responses[200].description, bodyOf(responses[200])],
    ['The order, as `open`.', ref('Order')],
  );
  assert.equal(schemas.Order.description, 'What a customer has asked for.');
  assert.equal(schemas.Order.properties.id.description, 'Never used twice.');
  assert.deepEqual(responses[422].content['application/problem+json'].schema.oneOf, [
    ref('OutOfStock'),
    ref('Closed'),
  ]);
  assert.equal(schemas.OutOfStock.description, 'There are too few.');
  assert.deepEqual(schemas.OutOfStock.properties.properties.required, ['sku', 'left']);
  assert.equal(paths['/shop.Orders/cancel'].post.deprecated, true);
});

it('describes each kind of response, errors and streams too', async (test) => {
  const { base } = await serveHttp(test, [[Shop, shop]], QUIET);
  const document = await documentAt(base);
  for (const [name, args, status] of [
    ['place', { lines: [{ sku: 'tea', count: 1 }] }, 200],
    ['place', { lines: [{ sku: 'gold', count: 1 }] }, 422],
    ['place', { lines: [], note: 'closed' }, 422],
    ['place', { lines: [], note: 'bug' }, 500],
    ['place', {}, 400],
    ['find', { id: '0' }, 204],
    ['watch', {}, 200],
    ['cancel', ['1'], 204],
  ]) {
    const path = `/shop.Orders/${name}`;
    const response = await fetch(base + path, { method: 'POST', body: JSON.stringify(args) });
    assert.equal(response.status, status);
    await assertFits(document, document.paths[path].post, response);
  }
});

it('takes an array where the arguments have no names', () => {
  const document = documentOf(service('S', { m: method([t.string, t.optional(t.bool)], t.void) }));
  const schema = bodyOf(document.paths['/S/m'].post.requestBody);
  assert.deepEqual(
    [['a'], ['a', null], ['a', true], [], ['a', true, 1], {}].map(
      (args) => !misfitIn(document)(schema, args),
    ),
    [true, true, true, false, false, false],
  );
});

it('keeps odd names as text, and makes distinct identifiers of them', async (test) => {
  const { base } = await serveHttp(test, [[Odd, { ...idle(Odd), [MARKUP]: (value) => value }]]);
  const document = await documentAt(base);
  const items = Object.values(document.paths);
  const ids = items.flatMap(({ get, post }) => [get?.operationId ?? [], post.operationId].flat());
  assert.equal(new Set(ids).size, 4);
  for (const name of [...ids, ...Object.keys(document.components.schemas)])
    assert.match(name, /^[a-z][\w.-]*$/i);
  assert.deepEqual(
    [items[0].post.summary, items[0].post.description],
    [MARKUP, MARKUP.replaceAll('<', '&lt;')],
  );
  const body = JSON.stringify({ [MARKUP]: { [MARKUP]: MARKUP, $ref: '' } });
  const response = await fetch(base + Object.keys(document.paths)[0], { method: 'POST', body });
  assert.equal(response.status, 200);
  await assertFits(document, items[0].post, response);
});

it('leaves code in a comment as it is, and makes no HTML of the rest', () => {
  const code = '`Set<A>` if 1 < 2\n```\nMap<A, `b`>\n```\n';
  const [{ description }] = documentOf(
    service('S', { m: method([], t.void) }, { doc: `${code}Set<A>` }),
  ).tags;
  assert.equal(description, `${code}Set&lt;A>`);
});

it('stays small for types that share their parts', () => {
  let type = t.u8;
  for (let level = 0; level < 40; level++) type = t.tuple(type, type);
  assert(JSON.stringify(documentOf(service('S', { m: method([], type) }))).length < 200_000);
});

it('follows bind and unbind', async (test) => {
  const { server, base } = await serveHttp(test, [[Shop, shop, 'a']]);
  const first = await documentAt(base);
  server.bind(Echo, echo, { name: 'b' });
  assert.deepEqual(
    (await documentAt(base)).tags.map(({ name }) => name),
    ['a', 'b'],
  );
  server.unbind('b');
  assert.deepEqual(await documentAt(base), first);
  server.unbind('a');
  server.bind(Echo, echo, { name: 'a' });
  const last = await documentAt(base);
  assert('/a/bool' in last.paths);
  assert.notEqual(last.info.version, first.info.version);
});

it('builds the document once, whatever the prefix', async () => {
  const directory = new Directory();
  const documents = new Documents(directory, false);
  let reads = 0;
  directory.listings.set('a', { service: Object.create(Shop, { doc: { get: () => String(++reads) } }) });
  const urls = [];
  for (const prefix of ['', '', '/{a}', '//b'])
    urls.push(JSON.parse((await documents.get('openapi.json', prefix)).text).servers[0].url);
  assert.deepEqual([reads, urls], [1, ['/', '/', '/%7Ba%7D', '/.//b']]);
});

it('asks for a Bearer token where the server authenticates', async (test) => {
  const { base } = await serveHttp(test, [[Shop, shop]], { authenticate: ({ credentials }) => credentials });
  const { security, components } = await documentAt(base, { authorization: 'Bearer ann' });
  assert.deepEqual([security, components.securitySchemes.bearer.scheme], [[{ bearer: [] }], 'bearer']);
});
