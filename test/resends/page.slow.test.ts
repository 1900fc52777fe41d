import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { it } from 'node:test';
import { build } from 'esbuild';
import 'shardrpc';
import { launchChromium, openPage, skipWithoutChromium } from '../support/chromium.js';
import { until } from '../support/harness.js';
import { Runs } from './ledger.js';
import { started, startRestartable } from './rig.js';

it('a page gets its calls applied once through a restart', { skip: skipWithoutChromium() }, async (test) => {
  const entryPoints = [join(import.meta.dirname, 'page.ts')];
  const { outputFiles } = await build({ entryPoints, bundle: true, write: false });
  const site = createServer(({ url }, response) => {
    const isPage = !url.endsWith('.js');
    response.setHeader('Content-Type', `text/${isPage ? 'html' : 'javascript'}; charset=utf-8`);
    response.end(isPage ? '<!doctype html><script src="page.js"></script>' : outputFiles[0].text);
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  test.after(() => site.close());
  const origin = `http://127.0.0.1:${site.address().port}`;
  const rig = await startRestartable(test, { at: 'ws://127.0.0.1:0', listen: { origins: [origin] } });
  const browser = await launchChromium();
  const { page } = await openPage(test, browser, origin);
  test.after(() => browser.close());

  await page.evaluate(`openLedger('ws://${rig.relay.address}')`);
  rig.relay.dropping.replies = true;
  const committed = started(page.evaluate(`ledger.add('a', 1)`));
  await rig.answered(1);
  rig.relay.dropping.requests = true;
  await page.evaluate(`void (globalThis.lost = ledger.add('a', 10))`);
  await rig.restart();
  assert.deepEqual([await committed, await page.evaluate('lost'), rig.runs[Runs.ADD]], [1, 11, 1]);
  await until(async () => (await rig.store.recordRows()) === 0);
});
