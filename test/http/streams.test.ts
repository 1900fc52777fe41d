import assert from 'node:assert/strict';
import { it } from 'node:test';
import { until } from '../support/harness.js';
import { Cell } from './desk.js';
import { begin, finish, isProblem, linesOf, onEachBackend } from './support.js';

const EVENTS = { accept: 'text/event-stream' };
const eventsOf = (text) => text.split('\n\n').filter((event) => event !== '' && event !== ':');

onEachBackend((start) => {
  for (const place of ['bind', 'mount']) {
    it(`sends a stream from ${place} in the format that is accepted`, async (test) => {
      const { post, get, isEmpty } = await start(test, { place });
      for (const [accept, type] of [
        ['*/*', 'application/jsonl'],
        ['text/event-stream;q=0.5, application/x-ndjson', 'application/x-ndjson'],
      ]) {
        const { text, headers } = await post('count', [2, 1], { accept });
        assert.deepEqual([headers['content-type'], text], [type, '{"item":"0"}\n{"item":"1"}\n']);
      }
      const { text, headers } = await get('count?to=2&bytes=1', EVENTS);
      assert.equal(headers['content-type'], 'text/event-stream');
      assert.deepEqual(eventsOf(text), ['data: "0"', 'data: "1"', 'event: end\ndata: null']);
      const empty = await post('count', [0, 1]);
      assert.deepEqual([empty.status, empty.text], [200, '']);
      await isProblem(post('count', ['two']), 400, 'BAD_ARGUMENTS');

      const [item, { error }, ...rest] = linesOf((await post('count', [1, 1, 'declared'])).text);
      assert.deepEqual([item, error.name, rest], [{ item: '0' }, 'SoldOut', []]);
      const events = eventsOf((await post('count', [1, 1, 'declared'], EVENTS)).text);
      assert.match(events.join('|'), /^data: "0"\|event: problem\ndata: \{[^|]*"SoldOut"[^|]*$/);
      await isEmpty();
    });

    it(`holds a producer on ${place} back, and ends it when its reader leaves`, async (test) => {
      const { server, url, post, cell, reaches, isEmpty } = await start(test, { place });
      const response = await begin(url('count?to=20000&bytes=20000'));
      await until(() => server.stats().memory.replyBytes > 0);
      // Each call gives the producer time, of which it must make no use.
      for (let before = -1; before !== cell(Cell.PRODUCED);) {
        before = cell(Cell.PRODUCED);
        for (let round = 0; round < 10; round++) await post('touch');
      }
      assert(cell(Cell.PRODUCED) < 2000, `it has produced ${cell(Cell.PRODUCED)}`);
      response.destroy();
      await reaches(Cell.ENDED);
      await isEmpty();
    });

    it(`aborts a waiting producer on ${place} when its reader leaves`, async (test) => {
      const { url, reaches, isEmpty, errors } = await start(test, { place });
      const response = await begin(url('count?to=1&bytes=1&then=wait'));
      await reaches(Cell.PRODUCED);
      response.destroy();
      await reaches(Cell.ENDED);
      await isEmpty();
      assert.deepEqual(errors, []);
    });
  }

  it('gives a slow reader every item, also the last before a pause', async (test) => {
    const { server, url, isEmpty } = await start(test);
    for (const items of [1, 12]) {
      const response = await begin(url(`count?to=${items}&bytes=${12_000_000 / items}&then=wait`));
      await until(() => server.stats().memory.replyBytes > 0);
      let bytes = 0;
      for await (const chunk of response) if ((bytes += chunk.length) === 12_000_000 + items * 12) break;
      assert.equal(bytes, 12_000_000 + items * 12);
      await isEmpty();
    }
  });

  it('keeps a stream beyond the deadline of its call', async (test) => {
    const { url, post, set } = await start(test);
    const headers = { 'rpc-timeout-ms': '200' };
    const response = await begin(url('count?to=1&bytes=1&then=later+item'), { headers });
    assert.equal((await post('hold', [0], { 'rpc-timeout-ms': '250' })).status, 504);
    set(Cell.RELEASED);
    assert.deepEqual(linesOf((await finish(response)).text), [{ item: '0' }, { item: 'last' }]);
  });
});
