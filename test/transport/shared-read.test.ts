import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { it } from 'node:test';

let loads = 0;

/** Accepts a socket as a thread would that has yet to run the self-test. Returns the buffers of two reads. */
async function buffersOfReads(test, restoreNode = () => {}) {
  const { chooseSocketAdopter } = await import(`../../lib/transport/shared-read.js?${loads++}`);
  const adopt = await chooseSocketAdopter();
  restoreNode();
  const server = net.createServer({ pauseOnConnect: true });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = net.connect(server.address().port, '127.0.0.1');
  const connection = adopt((await once(server, 'connection'))[0]);
  test.after(() => (connection.destroy(), client.destroy(), server.close()));
  const regions = [];
  connection.start({
    onData(region, start, end) {
      regions.push(region);
      connection.write([Buffer.from(region.bytes.subarray(start, end))]);
    },
    onDrain() {},
    onClose() {},
  });
  for (const text of ['one', 'two']) {
    client.write(text);
    assert.equal(String((await once(client, 'data'))[0]), text);
  }
  connection.end();
  await once(client, 'close');
  return new Set(regions);
}

/** Replaces the method by which Node gives a socket's handle its `onread` buffer. Returns what restores it. */
async function replaceUseUserBuffer(test, replacement) {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const handles = Object.getPrototypeOf(server._handle);
  server.close();
  handles.useUserBuffer = replacement;
  const restore = () => delete handles.useUserBuffer;
  test.after(restore);
  return restore;
}

it('reads accepted sockets into one buffer on this Node', async (test) => {
  assert.equal((await buffersOfReads(test)).size, 1);
});

for (const [what, replacement] of [
  ['throws', undefined],
  ['seems to work, and reads into another buffer', () => {}],
]) {
  it(`reads them as streams on a Node where moving a handle ${what}`, async (test) => {
    const restore = await replaceUseUserBuffer(test, replacement);
    assert.equal((await buffersOfReads(test, restore)).size, 2);
  });
}
