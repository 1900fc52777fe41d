import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { implement, method, service, t } from '../../lib/index.js';
import { newClient, newServer, scratchFolder, serve } from '../support/harness.js';

const LIBRARY = new URL('../../lib/index.js', import.meta.url);
const SHOW = '{ show: (price) => String(price) }';

const contractText = (scale) => `service('demo.Price', {
  show: method([t.custom(t.i32, { encode: (x) => Math.round(x * ${scale}), decode: (n) => n / ${scale} })], t.string),
})`;
const PRICED = `export const priced = (scale) => ${contractText('scale')};`;
const TWINS = `${PRICED} export const [Cents, Mills] = [priced(100), priced(1000)];`;

/** Writes modules that have the library's names in scope. Returns their URLs. */
function writeModules(test, modules) {
  const folder = scratchFolder(test);
  const entries = Object.entries(modules).map(([name, text]) => {
    const path = join(folder, `${name}.mjs`);
    writeFileSync(path, `import { implement, method, service, t } from '${LIBRARY}';\n${text}`);
    return [name, pathToFileURL(path)];
  });
  return Object.fromEntries(entries);
}

/** Mounts each `[contract, url]`, and returns what each makes of the price 1.5. */
async function shown(test, ...mounts) {
  const server = newServer(test, { shards: 1 });
  mounts.forEach(([contract, url], at) => server.mount(contract, url, { name: `price ${at}` }));
  const client = await newClient(test, (await server.listen(0)).address);
  return Promise.all(mounts.map(([contract], at) => client.get(contract, `price ${at}`).show(1.5)));
}

describe('a module that uses implement', () => {
  it('gets its own contract, among several of one name and shape', async (test) => {
    const { twins, cents, mills } = writeModules(test, {
      twins: TWINS,
      cents: `import { Cents } from './twins.mjs'; export default implement(Cents, ${SHOW});`,
      mills: `import { Mills } from './twins.mjs'; export default async () => implement(Mills, ${SHOW});`,
    });
    const { Cents, Mills } = await import(twins);
    const prices = await shown(test, [Cents, cents], [Mills, mills], [Mills, mills]);
    assert.deepEqual(prices, ['1.5', '1.5', '1.5']);
  });

  it('is all that a shard imports', async (test) => {
    const { app, handlers } = writeModules(test, {
      app: `import { isMainThread } from 'node:worker_threads';
        if (!isMainThread) throw new Error('the application ran again');
        export const Price = ${contractText(100)};`,
      handlers: `export default implement(${contractText(100)}, ${SHOW});`,
    });
    assert.deepEqual(await shown(test, [(await import(app)).Price, handlers]), ['1.5']);
  });

  it('may make its handlers in each shard, and may come from another copy of the package', async (test) => {
    const copy = new URL('contract/implementation.js?copy', LIBRARY);
    const { handlers } = writeModules(test, {
      handlers: `import { implement as another } from '${copy}';
        export const Where = service('Where', { ask: method([], t.string) });
        export default another(Where, async (setup) => ({ ask: () => JSON.stringify(setup) }));`,
    });
    const { Where } = await import(handlers);
    const { stub } = await serve(test, Where, handlers, { server: { shards: 1 }, mount: { data: 'here' } });
    assert.deepEqual(JSON.parse(await stub.ask()), { shard: 0, shards: 1, data: 'here' });
  });

  for (const [what, text, difference] of [
    ['name', contractText(100).replace('Price', 'Cost'), /it is demo\.Cost/],
    ['methods', contractText(100).replace('show', 'tell'), /methods \(tell\), not \(show\)/],
    ['types', "service('demo.Price', { show: method([t.i32], t.string) })", /Price\.show has other types/],
  ]) {
    it(`is refused if its contract differs from the mounted one in its ${what}`, async (test) => {
      const { twins, handlers } = writeModules(test, {
        twins: TWINS,
        handlers: `export default implement(${text}, ${SHOW});`,
      });
      await assert.rejects(shown(test, [(await import(twins)).Cents, handlers]), ({ message }) => {
        assert.match(message, /Cannot mount demo\.Price from .*implements another contract/);
        return difference.test(message);
      });
    });
  }

  it('is refused for a second contract of the same shape', async (test) => {
    const { twins, cents } = writeModules(test, {
      twins: TWINS,
      cents: `import { Cents } from './twins.mjs'; export default implement(Cents, ${SHOW});`,
    });
    const { Cents, Mills } = await import(twins);
    await assert.rejects(shown(test, [Cents, cents], [Mills, cents]), /two contracts of one name/);
  });
});

describe('a module that exports plain handlers', () => {
  it('gets the mounted contract, though it imports another of the same shape', async (test) => {
    const { cents, mills, handlers } = writeModules(test, {
      cents: `export const Price = ${contractText(100)};`,
      mills: `export const Price = ${contractText(1000)};`,
      handlers: `import './cents.mjs'; export default ${SHOW};`,
    });
    const mounts = [mills, cents].map(async (url) => [(await import(url)).Price, handlers]);
    assert.deepEqual(await shown(test, ...(await Promise.all(mounts))), ['1.5', '1.5']);
  });

  it('gets its own copy of the contract, where each module has one as in a bundle', async (test) => {
    const bundle = `${contractText(100)}; export default ${SHOW};`;
    const { first, second } = writeModules(test, { first: bundle, second: bundle });
    const price = t.custom(t.i32, { encode: (x) => x * 100, decode: (n) => n / 100 });
    const Price = service('demo.Price', { show: method([price], t.string) });
    assert.deepEqual(await shown(test, [Price, first], [Price, second], [Price, first]), [
      '1.5',
      '1.5',
      '1.5',
    ]);
  });

  it('is refused where two contracts fit', async (test) => {
    const { twins, handlers } = writeModules(test, { twins: TWINS, handlers: `export default ${SHOW};` });
    await assert.rejects(
      shown(test, [(await import(twins)).Mills, handlers]),
      /2 contracts have the name and the types of demo\.Price.*export default implement\(/,
    );
  });

  it('is refused where the only contract that fits was made by another module', async (test) => {
    const { priced, handlers } = writeModules(test, {
      priced: PRICED,
      handlers: `import { priced } from './priced.mjs'; priced(100); export default ${SHOW};`,
    });
    await assert.rejects(
      shown(test, [(await import(priced)).priced(1000), handlers]),
      /made elsewhere than the mounted one.*export default implement\(/,
    );
  });

  it('is refused where the code of its contract is out of reach', async (test) => {
    const { handlers } = writeModules(test, { handlers: `export default ${SHOW};` });
    const price = t.custom(t.i32, { encode: Number, decode: Number });
    const Price = service('demo.Price', { show: method([price], t.string) });
    await assert.rejects(shown(test, [Price, handlers]), /a module of its own.*export default implement\(/);
  });
});

describe('bind', () => {
  const Greeter = service('Greeter', { greet: method([], t.string) });
  const greeter = implement(Greeter, { greet: () => 'hello' });

  it('takes what implement returns, on a server and on a client, and so does unbind', async (test) => {
    const Relay = service('Relay', { ask: method([], t.string, { context: true }) });
    const relay = implement(Relay, { ask: ({ peer }) => peer.get(Greeter).greet() });
    const { server, client, stub } = await serve(test, Relay, relay);
    client.bind(Greeter, greeter);
    assert.equal(await stub.ask(), 'hello');
    assert.deepEqual([server.unbind(relay), client.unbind(greeter)], [true, true]);
  });

  it('refuses the handlers of another contract, and a function that makes them', (test) => {
    const server = newServer(test);
    assert.throws(() => server.bind(service('Host', Greeter.methods), greeter), /that implement Greeter/);
    assert.throws(() => server.bind(service('Greeter', Greeter.methods), greeter), /another contract/);
    const perShard = implement(Greeter, () => greeter.handlers);
    assert.throws(() => server.bind(Greeter, perShard), /Mount their module, or call the function/);
  });
});

it('implement says what it takes', () => {
  assert.throws(() => implement({ greet() {} }), /implement\(\) takes a contract/);
  assert.throws(() => implement(service('Empty', {})), /takes the handlers of Empty second/);
});
