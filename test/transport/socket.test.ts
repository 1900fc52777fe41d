import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, it } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Region } from '../../lib/codec/region.js';
import { Outbox } from '../../lib/session/outbox.js';
import { dialSocket } from '../../lib/transport/socket.js';
import { gate } from '../support/harness.js';

/** A connection, and its other end, which reads nothing until asked to. */
async function start(test, onData = () => {}) {
  const server = createServer({ pauseOnConnect: true });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = { scheme: 'tcp', host: '127.0.0.1', port: server.address().port };
  const [[peer], connection] = await Promise.all([
    once(server, 'connection'),
    dialSocket(address, undefined, new AbortController().signal),
  ]);
  const closed = gate();
  connection.start({ onData, onDrain() {}, onClose: closed.open });
  test.after(() => (connection.destroy(), peer.destroy(), server.close()));
  const outbox = new Outbox();
  const send = (...pieces) => {
    for (const bytes of pieces.map((piece) => Buffer.from(piece)))
      outbox.append(0, new Region(bytes), 0, bytes.length);
    outbox.flush(connection);
  };
  return { connection, peer, closed, send };
}

describe('a socket', () => {
  it('keeps writes of all sizes whole and in order while the kernel fills and empties', async (test) => {
    const { connection, peer, send } = await start(test);
    const sent = [];
    const write = (...sizes) => {
      const pieces = sizes.map((size) => randomBytes(size));
      sent.push(...pieces);
      send(...pieces);
    };
    while (connection.unsentBytes === 0) write(4999);
    const received = buffer(peer);
    for (let turn = 0; turn < 200 || connection.unsentBytes > 0; turn++) {
      write(7);
      if (turn % 50 === 0) write(3, 100_000);
      await nextTurn();
    }
    connection.end();
    assert((await received).equals(Buffer.concat(sent)));
  });

  it('sends nothing that is written after its end', async (test) => {
    const { connection, peer, send } = await start(test);
    send('before');
    connection.end();
    send('after');
    assert.equal(String(await buffer(peer)), 'before');
  });

  it('closes with the error of a write that fails', async (test) => {
    const { connection, peer, closed, send } = await start(test);
    connection.pause();
    await once(peer.resetAndDestroy(), 'close');
    send('lost');
    assert.match((await closed).code, /^(ECONNRESET|EPIPE)$/);
  });

  it('gives each listener the bytes of its own socket', async (test) => {
    const open = async () => {
      const heard = gate();
      const { peer } = await start(test, ({ bytes }, from, to) =>
        heard.open(String(Buffer.from(bytes.subarray(from, to)))),
      );
      return (text) => (peer.write(text), heard);
    };
    const [first, second] = [await open(), await open()];
    assert.equal(await first('one'), 'one');
    const [third, fourth] = [await open(), await open()];
    assert.deepEqual(await Promise.all([fourth('four'), second('two'), third('three')]), [
      'four',
      'two',
      'three',
    ]);
  });

  it('reads nothing once it is destroyed', async (test) => {
    let reads = 0;
    const { connection, peer, closed } = await start(test, () => (reads++, connection.destroy()));
    peer.on('error', () => {}).write(Buffer.alloc(1024 * 1024));
    assert.equal(await closed, undefined);
    assert.deepEqual([reads, connection.stream.destroyed], [1, true]);
  });
});
