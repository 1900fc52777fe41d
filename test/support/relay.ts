import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP relay on loopback, in front of a test's own server, that breaks in the ways a network does. */
export async function startRelay(test, target) {
  const sockets = new Set();
  let held;
  const relay = {
    address: '',
    target,
    connections: 0,
    refused: 0,
    /** While true, new connections are closed at once. */
    refusing: false,
    /** While true, the bytes in that direction vanish. */
    dropping: { requests: false, replies: false },
    /** Keeps what clients send until `release`, as a slow network does. */
    hold: () => (held ??= []),
    release() {
      for (const deliver of held?.splice(0) ?? []) deliver();
      held = undefined;
    },
    /** Breaks every connection, and lets the bytes of new ones through. */
    cut() {
      for (const socket of sockets) socket.destroy();
      relay.dropping = { requests: false, replies: false };
    },
  };
  const server = createServer({ noDelay: true }, (client) => {
    if (relay.refusing) {
      relay.refused++;
      return client.destroy();
    }
    relay.connections++;
    const upstream = connect({ host: '127.0.0.1', port: Number(relay.target.split(':')[1]), noDelay: true });
    for (const [from, to, direction] of [
      [client, upstream, 'requests'],
      [upstream, client, 'replies'],
    ]) {
      sockets.add(from);
      from.on('data', (bytes) => {
        if (held !== undefined && direction === 'requests') held.push(() => to.write(bytes));
        else if (!relay.dropping[direction]) to.write(bytes);
      });
      from.on('error', () => {});
      from.on('close', () => {
        sockets.delete(from);
        to.destroySoon();
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  relay.address = `127.0.0.1:${server.address().port}`;
  test.after(() => {
    server.close();
    relay.cut();
  });
  return relay;
}
