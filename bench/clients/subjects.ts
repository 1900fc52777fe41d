/** The servers that are compared, and the client that all of them get. */
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { connect, createServer, type Stub } from 'shardrpc';
import { createBareServer } from './bare.js';
import handlers, { Echo } from './handlers.js';

export type Subject = 'bind' | 'mount' | 'bare';
export type EchoStub = Stub<typeof Echo>;

/** Resolves to the port. */
export async function serve(subject: Subject): Promise<number> {
  if (subject === 'bare') {
    const server = createBareServer();
    await once(server.listen({ port: 0, host: '127.0.0.1' }), 'listening');
    return (server.address() as AddressInfo).port;
  }
  const server = createServer({ shards: 1 });
  if (subject === 'bind') server.bind(Echo, handlers);
  else server.mount(Echo, new URL('./handlers.ts', import.meta.url));
  return Number((await server.listen(0)).address.split(':')[1]);
}

export async function connectTo(port: number): Promise<EchoStub> {
  return (await connect(port, { connectTimeoutMs: 30_000 })).get(Echo);
}
