import assert from 'node:assert/strict';
import { it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { openGate } from '../fixtures/lab.js';
import { launchChromium, openPage, skipWithoutChromium } from '../support/chromium.js';
import { until } from '../support/harness.js';
import { startLab } from '../support/lab.js';
import { startOverloaded } from './overload.js';
import { fillStore, newStoringServer } from './stored.js';
import { MARKUP } from './support.js';

const skip = skipWithoutChromium();

it('plots a live server, keeps names as text, and asks nobody else', { skip }, async (test) => {
  const { server, client, lab } = await startLab(test, 'mount');
  const Odd = service(MARKUP, { ping: method([], t.void) });
  server.bind(Odd, { ping() {} }, { name: `of ${MARKUP}` });
  await client.get(Odd, `of ${MARKUP}`).ping();
  const { address } = await server.listenAdmin();

  const browser = await launchChromium();
  test.after(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 360, height: 700 } });
  page.setDefaultTimeout(120_000);
  const [complaints, origins] = [[], new Set()];
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('request', (request) => origins.add(new URL(request.url()).origin));
  const policy = (await page.goto(address)).headers()['content-security-policy'];
  assert.match(policy, /^default-src 'none'/);
  assert.doesNotMatch(policy, /unsafe/);

  await page.locator('#phase.ready').waitFor();
  assert.equal(await page.locator('#methods td').first().textContent(), `${MARKUP}.pingof ${MARKUP}`);
  assert.equal(await page.locator('img').count(), 0);
  assert.equal(await page.locator('#store-totals:visible, #commits:visible').count(), 0);

  await assert.rejects(lab.fail('listed'));
  await page.locator('#methods tr', { hasText: 'test.Lab.fail' }).locator('.bad').waitFor();
  for (const chart of ['throughput', 'latency', 'load', 'replies'])
    await page.locator(`#${chart} path[d^="M"]`).first().waitFor({ state: 'attached' });
  assert.equal(await page.locator('#shards tbody tr').count(), 1);
  assert(await page.evaluate('document.documentElement.scrollWidth <= innerWidth'));
  assert.deepEqual([complaints, [...origins]], [[], [address]]);

  // So that the page does not go on asking at a port that is free again.
  await page.route('**/stats.json', (route) => route.abort());
  await page.locator('#phase.unreachable').waitFor();
  await page.close();
});

it('shows the backlog, the refusals and the budget, wide and narrow', { skip }, async (test) => {
  const { server, cells } = await startOverloaded(test);
  const browser = await launchChromium();
  test.after(() => browser.close());
  const { page, complaints } = await openPage(test, browser, (await server.listenAdmin()).address);
  const total = (name) => page.locator('#totals div', { hasText: name }).locator('dd').textContent();
  const plotted = (chart) => page.locator(`#${chart} path[d^="M"]`).first().waitFor({ state: 'attached' });

  for (const chart of ['refusals', 'backlog', 'memory']) await plotted(chart);
  assert.equal(await total('Waiting'), String(server.stats().queue.waiting));
  assert.equal(await total('Refused'), '1');
  assert.match(await total('Budget in use'), /^1\.\d+ Mi?B$/);
  openGate(cells);
  await plotted('queue');
  for (const width of [1280, 360]) {
    await page.setViewportSize({ width, height: 800 });
    const overflowing = `[document.documentElement, ...document.querySelectorAll('#totals div')]
      .filter((each) => each.scrollWidth > each.clientWidth).length`;
    assert.equal(await page.evaluate(overflowing), 0, `at a width of ${width}`);
  }
  assert.deepEqual(complaints, []);
  await page.close();
});

it("shows a store's commits, cache and dead letters, wide and narrow", { skip }, async (test) => {
  const server = newStoringServer(test);
  const book = await fillStore(test, server);
  const browser = await launchChromium();
  test.after(() => browser.close());
  const { page, complaints } = await openPage(test, browser, (await server.listenAdmin()).address);
  const charts = page.locator('#store section:has(path[d^="M"]):visible');
  await until(async () => {
    await book.write('a', 'page', 'text');
    return (await charts.count()) === 4;
  }, 120_000);
  assert.equal(await page.locator('#store-totals div:has(.bad)').textContent(), 'Dead letters1');
  assert.deepEqual(await page.locator('#mail li').allTextContents(), [
    'pending 0',
    'timers 2',
    'dead letters 1',
  ]);
  for (const width of [1280, 360]) {
    await page.setViewportSize({ width, height: 800 });
    assert(
      await page.evaluate('document.documentElement.scrollWidth <= innerWidth'),
      `at a width of ${width}`,
    );
  }
  assert.deepEqual(complaints, []);
  await page.close();
});
