import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A proxy on loopback in front of a test's own server. `wire(client, upstream)` moves the bytes, and nothing else
 * passes: not even that one side has closed. While `target` is undefined, it accepts and closes at once.
 */
export async function startProxy(test, target, wire) {
  const proxy = { address: '', target, refused: 0, upstreams: [] };
  const clients = [];
  const server = createServer({ noDelay: true }, (client) => {
    clients.push(client.on('error', () => {}));
    if (proxy.target === undefined) {
      proxy.refused++;
      return client.destroy();
    }
    const upstream = connect({ host: '127.0.0.1', port: Number(proxy.target.split(':')[1]), noDelay: true });
    proxy.upstreams.push(upstream.on('error', () => {}));
    wire(client, upstream);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.address = `127.0.0.1:${server.address().port}`;
  test.after(() => {
    server.close();
    for (const socket of [...clients, ...proxy.upstreams]) socket.destroy();
  });
  return proxy;
}
