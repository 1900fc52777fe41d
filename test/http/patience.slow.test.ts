import assert from 'node:assert/strict';
import { it } from 'node:test';
import { until } from '../support/harness.js';
import { Cell } from './desk.js';
import { begin, finish, linesOf, onEachBackend } from './support.js';

onEachBackend((start) => {
  // uWebSockets.js closes a silent connection after 10 s, and the first filler comes after 15.
  it('keeps a silent call and a silent stream open, and fills the silence of events', async (test) => {
    const { server, url, post, set } = await start(test);
    const held = post('hold', [1]);
    const lines = await begin(url('count?to=1&bytes=12000000&then=later+item'));
    await until(() => server.stats().memory.replyBytes > 0);
    const read = finish(lines);
    const events = await begin(url('count?to=1&bytes=1&then=later+item'), {
      headers: { accept: 'text/event-stream' },
    });
    let text = '';
    events.on('data', (chunk) => (text += chunk));
    await until(() => text.endsWith('data: "0"\n\n:\n\n'), 60_000);
    set(Cell.RELEASED);
    assert.equal((await held).json, 'x');
    assert.deepEqual(linesOf((await read).text)[1], { item: 'last' });
    await until(() => text.endsWith('event: end\ndata: null\n\n'));
  });
});
