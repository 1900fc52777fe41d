import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs, { closeSync, openSync, readFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, it } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { dialSocket } from '../../lib/transport/socket.js';
import { gate, scratchFolder } from '../support/harness.js';

/** A connection, and its other end, which reads nothing until asked to. */
async function start(test) {
  const server = createServer({ pauseOnConnect: true });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = { scheme: 'tcp', host: '127.0.0.1', port: server.address().port };
  const [[peer], connection] = await Promise.all([
    once(server, 'connection'),
    dialSocket(address, undefined, new AbortController().signal),
  ]);
  const closed = gate();
  connection.start({ onData() {}, onDrain() {}, onClose: closed.open });
  test.after(() => (connection.destroy(), peer.destroy(), server.close()));
  return { connection, peer, closed };
}

describe('a socket', () => {
  it('keeps writes of all sizes whole and in order while the kernel fills and empties', async (test) => {
    const { connection, peer } = await start(test);
    const sent = [];
    const write = (...sizes) => {
      const chunks = sizes.map((size) => randomBytes(size));
      sent.push(...chunks.map((chunk) => Buffer.from(chunk)));
      const done = connection.write(chunks);
      if (done) for (const chunk of chunks) chunk.fill(0);
      return done;
    };
    while (write(4999));
    assert(connection.unsentBytes > 0);
    const received = buffer(peer);
    for (let turn = 0; turn < 200 || connection.unsentBytes > 0; turn++) {
      write(7);
      if (turn % 50 === 0) write(100_000, 3);
      await nextTurn();
    }
    assert.equal(write(7), true);
    connection.end();
    assert((await received).equals(Buffer.concat(sent)));
  });

  it('sends nothing that is written after its end', async (test) => {
    const { connection, peer } = await start(test);
    connection.write([Buffer.from('before')]);
    connection.end();
    connection.write([Buffer.from('after')]);
    assert.equal(String(await buffer(peer)), 'before');
  });

  it('writes nothing to the file that gets its descriptor next', async (test) => {
    const { connection } = await start(test);
    const path = join(scratchFolder(test), 'next');
    connection.destroy();
    const files = Array.from({ length: 20 }, () => openSync(path, 'a'));
    connection.write([Buffer.from('late')]);
    files.forEach((file) => closeSync(file));
    assert.equal(readFileSync(path, 'utf8'), '');
  });

  it('goes on when the file system is mocked', async (test) => {
    const { connection, peer } = await start(test);
    const { mock } = test.mock.method(fs, 'writeSync', () => {
      throw Object.assign(new Error('bad file descriptor'), { code: 'EBADF' });
    });
    syncBuiltinESMExports();
    connection.write([Buffer.from('one ')]);
    connection.write([Buffer.from('two')]);
    const tries = mock.callCount();
    mock.restore();
    syncBuiltinESMExports();
    connection.end();
    assert.equal(tries, 1);
    assert.equal(String(await buffer(peer)), 'one two');
  });

  it('closes with the error of a write that fails', async (test) => {
    const { connection, peer, closed } = await start(test);
    connection.pause();
    await once(peer.resetAndDestroy(), 'close');
    connection.write([Buffer.from('lost')]);
    assert.match((await closed).code, /^(ECONNRESET|EPIPE)$/);
  });
});
