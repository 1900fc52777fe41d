import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { after, before, it } from 'node:test';
import { launchChromium, openPage, skipWithoutChromium } from '../support/chromium.js';
import { Cell } from './desk.js';
import { onEachBackend } from './support.js';

/** Each runs in a page, and gets the URL that the desk's methods follow. */
const WAYS = {
  'a simple fetch': (url) =>
    fetch(`${url}touch`, { method: 'POST', mode: 'no-cors', body: '[]' }).then(
      () => {},
      () => {},
    ),
  'a fetch with a preflight': (url) =>
    fetch(`${url}touch`, { method: 'POST', headers: { 'rpc-timeout-ms': '9000' } }).then(
      () => {},
      () => {},
    ),
  'a form': (url) =>
    new Promise((onload) => {
      document.body.innerHTML = `<iframe name="out"></iframe><form method="post" target="out" enctype="text/plain"
        action="${url}shout"><input name='{"text":"' value='"}'></form>`;
      document.querySelector('iframe').onload = () => onload(undefined);
      document.forms[0].submit();
    }),
  'an image': (url) =>
    Object.assign(new Image(), { src: `${url}look` })
      .decode()
      .catch(() => {}),
};

onEachBackend(
  (start) => {
    let browser, site, port;
    before(async () => {
      site = createServer((_request, response) =>
        response.setHeader('content-type', 'text/html').end('<body>'),
      );
      await once(site.listen(0, '127.0.0.1'), 'listening');
      ({ port } = site.address());
      browser = await launchChromium();
    });
    after(async () => {
      await browser?.close();
      site.close();
    });

    async function runsBy(test, origin, { url, cell }) {
      const { page } = await openPage(test, browser, origin);
      const ran = [];
      for (const [name, way] of Object.entries(WAYS)) {
        const runs = cell(Cell.RUNS);
        await page.evaluate(way, url(''));
        if (cell(Cell.RUNS) > runs) ran.push(name);
      }
      return { page, ran };
    }

    it('lets no page of another site or another port call', async (test) => {
      const desk = await start(test, { listen: { origins: ['https://app.example.com'] } });
      for (const host of ['localhost', '127.0.0.1'])
        assert.deepEqual((await runsBy(test, `http://${host}:${port}`, desk)).ran, []);
      assert.deepEqual((await runsBy(test, `http://localhost:${port}`, await start(test))).ran, []);
    });

    it('lets a page in origins call, and read results, problems and events', async (test) => {
      const origin = `http://localhost:${port}`;
      const desk = await start(test, { listen: { origins: [origin] } });
      const { page, ran } = await runsBy(test, origin, desk);
      // An image does not say whose it is.
      assert.deepEqual(ran, Object.keys(WAYS).slice(0, -1));
      const read = await page.evaluate(async (url) => {
        const options = {
          method: 'POST',
          credentials: 'include',
          headers: { 'content-type': 'application/json' },
        };
        const result = await fetch(`${url}shout`, { ...options, body: '["a"]' });
        const problem = await fetch(`${url}fail`, { ...options, body: '["declared"]' });
        const source = new EventSource(`${url}count?to=2&bytes=1`);
        const items = [];
        source.onmessage = ({ data }) => items.push(JSON.parse(data));
        await new Promise((done) => source.addEventListener('end', done));
        source.close();
        return [await result.json(), (await problem.json()).name, items];
      }, desk.url(''));
      assert.deepEqual(read, ['A!', 'SoldOut', ['0', '1']]);
    });

    it("lets the server's own page call", async (test) => {
      const { address, url } = await start(test);
      const { page } = await openPage(test, browser, `${address}/`);
      const call = async (target) => (await fetch(target, { method: 'POST', body: '["a"]' })).json();
      assert.equal(await page.evaluate(call, url('shout')), 'A!');
    });
  },
  { skip: skipWithoutChromium() },
);
