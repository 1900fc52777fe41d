import assert from 'node:assert/strict';
import { it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { launchChromium, skipWithoutChromium } from '../support/chromium.js';
import { startLab } from '../support/lab.js';

const skip = skipWithoutChromium();
import { MARKUP } from './support.js';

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
