import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { build } from 'esbuild';
import { createServer } from 'shardrpc';
import { launchChromium, openPage, skipWithoutChromium } from '../support/chromium.js';
import { until } from '../support/harness.js';
import { startRelay } from '../support/relay.js';
import { Bank, Overdrawn } from './contract.js';

const upTo = (count) => Array.from({ length: count }, (_, at) => at);

const handlers = {
  echo: (sample) => sample,
  withdraw(amount) {
    if (amount < 0) throw new RangeError('negative');
    throw Object.assign(new Overdrawn('no funds'), { missing: amount });
  },
  hang: () => new Promise(() => {}),
  open() {
    let total = 0;
    return { add: (by) => (total += by) };
  },
  apply: (callback, value) => callback(value),
  async *double(items) {
    for await (const item of items) yield item * 2;
  },
  whoAmI: ({ principal }) => principal,
  record: (n) => n,
};

async function serveScenarios() {
  const entryPoints = [join(import.meta.dirname, 'scenarios.ts')];
  const { outputFiles } = await build({ entryPoints, bundle: true, minify: true, write: false });
  const site = createHttpServer(({ url }, response) => {
    response.setHeader('Content-Security-Policy', "default-src 'self'; connect-src ws://127.0.0.1:*");
    const isPage = !url.endsWith('.js');
    response.setHeader('Content-Type', `text/${isPage ? 'html' : 'javascript'}; charset=utf-8`);
    response.end(isPage ? '<!doctype html><script src="scenarios.js"></script>' : outputFiles[0].text);
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  return site;
}

describe('a client in a page', { skip: skipWithoutChromium() }, () => {
  let browser, site, origin;
  before(async () => {
    site = await serveScenarios();
    origin = `http://127.0.0.1:${site.address().port}`;
    browser = await launchChromium({ ignoreDefaultArgs: ['--disable-back-forward-cache'] });
  });
  after(async () => {
    await browser?.close();
    site?.close();
  });

  async function listen(test, { origins = [origin], ...overrides } = {}) {
    const server = createServer({ authenticate: ({ credentials }) => credentials === 'ada' && 'Ada' });
    test.after(() => server.close({ timeoutMs: 200 }));
    server.bind(Bank, { ...handlers, ...overrides });
    return (await server.listen('ws://127.0.0.1:0', { origins })).address;
  }

  async function play(test, scenario, address, expectedComplaint = /^$/) {
    const { page, complaints } = await openPage(test, browser, origin);
    assert.deepEqual(complaints, []);
    const seen = await page.evaluate(`scenarios.${scenario}('${address ?? (await listen(test))}')`);
    assert.deepEqual(
      complaints.filter((text) => !expectedComplaint.test(text)),
      [],
    );
    return seen;
  }

  it('gets values back as it sent them', async (test) => {
    assert.deepEqual(await play(test, 'values'), {
      text: 'żółw 🐢',
      big: -(2n ** 63n),
      bytes: true,
      when: new Date(1e12),
      tags: [['a', [0.5, -1]]],
    });
  });

  it('gets errors with their class and their outcome', async (test) => {
    assert.deepEqual(await play(test, 'errors'), {
      own: [true, 'no funds', 5, 'executed'],
      builtIn: true,
      badValue: [true, 'BAD_ARGUMENTS', 'not-executed'],
      cancelled: 'CANCELLED',
      late: 'TIMEOUT',
    });
  });

  it('holds references and answers callbacks', async (test) => {
    assert.deepEqual(await play(test, 'references'), {
      totals: [2, 5],
      released: [true, 'OBJECT_GONE', 'not-executed'],
      applied: 49,
    });
  });

  it('streams both ways at once', async (test) => {
    assert.deepEqual(
      await play(test, 'streams'),
      upTo(2000).map((n) => n * 2),
    );
  });

  it('presents credentials, and is refused without the right ones', async (test) => {
    const refused = [true, 'UNAUTHENTICATED', 'not-executed'];
    assert.deepEqual(await play(test, 'credentials'), { renewed: 'Ada', wrong: refused, none: refused });
  });

  it('has each call run once and in order though replies are lost', async (test) => {
    const ran = [];
    const address = await listen(test, {
      record(n) {
        if (ran.push(n) % 50 === 0) relay.cut();
        return n;
      },
    });
    const relay = await startRelay(test, new URL(address).host);
    // A call that was waiting may cut the next connection before it is open.
    const { results, cuts } = await play(test, 'loss', `ws://${relay.address}`, /handshake/);
    assert.deepEqual(results, upTo(200));
    assert.deepEqual(ran, upTo(200));
    assert(cuts > 0);
  });

  /** A page with a client that it never closes, and the server's view of each of its client sessions. */
  async function stay(test) {
    const peers = [];
    const address = await listen(test, { whoAmI: ({ peer }) => String(peers.push(peer)) });
    const { page } = await openPage(test, browser, origin);
    await page.evaluate(`scenarios.stay('${address}')`);
    assert.equal(peers[0].state, 'connected');
    return { page, peers };
  }

  for (const [how, leave] of Object.entries({
    closed: (page) => page.close({ runBeforeUnload: true }),
    reloaded: (page) => page.reload(),
  })) {
    it(`ends its client session when the page is ${how}`, async (test) => {
      const { page, peers } = await stay(test);
      await leave(page);
      await until(() => peers[0].signal.aborted);
    });
  }

  it('ends its client session in the back/forward cache, and begins another on its return', async (test) => {
    const { page, peers } = await stay(test);
    // Playwright does not follow a page out of that cache, so the page goes on by itself.
    await page.evaluate(`addEventListener('pageshow', async () => {
      const [, code, outcome] = await stayed.hanging;
      if (code === 'SESSION_EXPIRED' && outcome === 'unknown') await stayed.bank.whoAmI();
    })`);
    await page.goto(`${origin}/elsewhere`);
    await until(() => peers[0].signal.aborted);
    await page.evaluate('setTimeout(() => history.back())');
    await until(() => peers.length === 2);
    assert.deepEqual([peers[0].state, peers[1].state], ['closed', 'connected']);
  });

  it('is refused by a server that does not list its origin', async (test) => {
    let ran = false;
    const address = await listen(test, { origins: ['https://app.example.com'], record: () => (ran = true) });
    const seen = await play(test, 'connect', address, /WebSocket.*403/);
    assert.deepEqual(seen, [true, 'UNAVAILABLE', 'not-executed']);
    assert.equal(ran, false);
  });

  it('says that it needs a WebSocket address', async (test) => {
    assert.match(await play(test, 'tcp', ''), /^TypeError: A browser connects to a ws:\/\//);
  });
});
