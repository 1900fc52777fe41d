// With SCREENSHOTS=FOLDER it leaves pictures of the page there.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { promisify } from 'node:util';
import { method, service, t } from '../../lib/index.js';
import { launchChromium, openPage, skipWithoutChromium } from '../support/chromium.js';
import { gate } from '../support/harness.js';
import { skipWithout } from '../support/programs.js';
import { Echo, echo, MARKUP, Odd, Shop, shop, TYPES } from './contracts.js';
import { idle, QUIET, serveHttp } from './support.js';

const Who = service('Who', { ami: method([], t.tuple(t.string, t.record(t.string)), { context: true }) });
const who = { ami: ({ principal, metadata }) => [principal, metadata] };

async function opened(page, id) {
  const card = page.locator(`[id="${id}"]`);
  await card.locator('summary').click();
  await card.locator('.send').waitFor();
  return card;
}

/** Returns the status and the reply that the page shows. */
async function tried(card, args) {
  if (args !== undefined) await card.locator('textarea').fill(args);
  await card.locator('.send').click();
  await card.locator('.send:enabled').waitFor();
  return Promise.all(['.status', '.reply pre'].map((each) => card.locator(each).textContent()));
}

describe('the page of methods', { skip: skipWithoutChromium() }, () => {
  let browser;
  before(async () => (browser = await launchChromium()));
  after(() => browser.close());

  async function visit(test, objects, serverOptions = {}, pageOptions = {}) {
    const { base } = await serveHttp(test, objects, serverOptions);
    const visited = await openPage(test, browser, `${base}/`, pageOptions);
    await visited.page.locator('.method').first().waitFor();
    return visited;
  }

  for (const [width, colorScheme] of [1280, 360].flatMap((width) => [
    [width, 'light'],
    [width, 'dark'],
  ])) {
    it(`lists the methods and calls one, at ${width} pixels in the ${colorScheme}`, async (test) => {
      const options = { viewport: { width, height: 800 }, colorScheme };
      const { page, complaints } = await visit(
        test,
        [
          [Shop, shop],
          [Who, who],
        ],
        {},
        options,
      );
      const card = await opened(page, 'shop.Orders.place');
      assert.equal(
        await card.locator('.signature').textContent(),
        'place(lines: Line[], note?: string): Order',
      );
      assert.match(
        await card.textContent(),
        /Reserves the goods.*For the packer.*OutOfStock.*Never used twice/s,
      );
      const [status, reply] = await tried(card);
      assert.match(status, /^200 OK/);
      assert.match(reply, /^{\n {2}"id": "18446744073709551615",\n/);
      assert.equal(await page.evaluate('document.documentElement.scrollWidth'), width);
      assert.deepEqual(complaints, []);
      const folder = process.env.SCREENSHOTS;
      if (folder)
        await page.screenshot({ path: join(folder, `openapi-${width}-${colorScheme}.png`), fullPage: true });
    });
  }

  it('offers arguments that the server takes, for every type', async (test) => {
    const { page, complaints } = await visit(test, [[Echo, echo]]);
    // An empty string is no URL, and nothing in a schema says so.
    for (const name of Object.keys(TYPES).filter((each) => each !== 'custom'))
      assert.match((await tried(await opened(page, `Echo.${name}`))).join(), /^200/, name);
    assert.deepEqual(complaints, []);
  });

  it('rounds no integer, and shows a declared error', async (test) => {
    const { page } = await visit(test, [[Shop, shop]]);
    const found = await tried(await opened(page, 'shop.Orders.find'), '{"id": 9007199254740993}');
    assert.match(found[1], /"id": "9007199254740993"/);
    const failed = await tried(await opened(page, 'shop.Orders.place'), '[[{"sku": "gold", "count": 1}]]');
    assert.match(failed.join(), /^422.*"name": "OutOfStock"/s);
  });

  it('shows items as they arrive, the error of a stream, and stops one', async (test) => {
    let next = gate();
    const ended = gate();
    async function* watch() {
      yield 'open';
      await next;
      throw new Error('it broke');
    }
    const { page } = await visit(test, [[Shop, { ...shop, watch }]], QUIET);
    const card = await opened(page, 'shop.Orders.watch');
    await card.locator('.send').click();
    await card.getByText('{"item":"open"}').waitFor();
    next.open();
    await card.getByText(/2 lines · failed/).waitFor();
    next = ended;
    await card.locator('.send').click();
    await card.getByText(/1 line$/).waitFor();
    await card.locator('.stop').click();
    await card.getByText(/1 line · Stopped/).waitFor();
    ended.open();
  });

  it(
    'sends the headers that it is given, and so does its curl line',
    { skip: skipWithout('curl', 'curl') },
    async (test) => {
      const authenticate = ({ credentials }) => credentials ?? 'guest';
      const { page } = await visit(
        test,
        [
          [Who, who],
          [Echo, echo],
        ],
        { authenticate },
      );
      const curl = async (card) => {
        const line = await card.locator('.curl pre').textContent();
        const env = { PATH: process.env.PATH };
        return JSON.parse((await promisify(execFile)('sh', ['-c', line], { env, timeout: 30_000 })).stdout);
      };
      const card = await opened(page, 'Who.ami');
      await page.fill('#authorization', 'Bearer ann');
      await page.fill('#others', 'no header');
      assert.match((await tried(card))[0], /Write this header as Name: value/);
      await page.fill('#others', 'Rpc-Metadata: {"city": "Łódź"}\n');
      const expected = ['ann', { city: 'Łódź' }];
      assert.deepEqual([JSON.parse((await tried(card))[1]), await curl(card)], [expected, expected]);
      const text = await opened(page, 'Echo.string');
      assert.equal(
        JSON.parse((await tried(text, JSON.stringify({ value: MARKUP }, undefined, 2)))[1]),
        MARKUP,
      );
      assert.equal(await curl(text), MARKUP);
    },
  );

  it('asks a browser that is refused for a token, and loads the document with that', async (test) => {
    const authenticate = ({ credentials }) => {
      if (credentials !== 'ann') throw new Error('who is it?');
      return 'ann';
    };
    const { base } = await serveHttp(test, [[Who, who]], { ...QUIET, authenticate });
    const { page } = await openPage(test, browser, `${base}/`);
    await page.getByText(/answered with 401/).waitFor();
    await page.fill('#authorization', 'Bearer ann');
    await page.press('#authorization', 'Enter');
    assert.match((await tried(await opened(page, 'Who.ami')))[0], /^200/);
  });

  it('keeps names and comments as text', async (test) => {
    const { page, complaints } = await visit(test, [[Odd, { ...idle(Odd), [MARKUP]: (value) => value }]]);
    const card = await opened(page, await page.locator('.method').first().getAttribute('id'));
    for (const selector of ['h1', 'h2', 'nav a', '.signature b'])
      assert.equal(await page.locator(selector).first().textContent(), MARKUP);
    assert.equal(await page.locator('section > .doc').textContent(), MARKUP.replaceAll('`', ''));
    assert.match((await tried(card))[0], /^200/);
    assert.deepEqual([await page.locator('img').count(), complaints], [0, []]);
  });

  it('finds a method, and opens the one that its address names', async (test) => {
    const { page } = await visit(test, [
      [Shop, shop],
      [Who, who],
    ]);
    await page.fill('#filter', 'LOOKS');
    assert.deepEqual(await page.locator('h2:visible, .signature b:visible').allTextContents(), [
      'shop.Orders',
      'find',
    ]);
    await opened(page, 'shop.Orders.find');
    await page.reload();
    await page.locator('[id="shop.Orders.find"] .send').waitFor();
  });
});
