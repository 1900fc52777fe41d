/** The server that is measured, and its clients. */
import { connect, createServer, type Stub } from 'shardrpc';
import handlers, { Echo } from './handlers.js';

export type Subject = 'bind' | 'mount';
export type EchoStub = Stub<typeof Echo>;

/** Resolves to the port. */
export async function serve(subject: Subject): Promise<number> {
  const server = createServer({ shards: 1 });
  if (subject === 'bind') server.bind(Echo, handlers);
  else server.mount(Echo, new URL('./handlers.ts', import.meta.url));
  return Number((await server.listen(0)).address.split(':')[1]);
}

export async function connectTo(port: number): Promise<EchoStub> {
  return (await connect(port, { connectTimeoutMs: 30_000 })).get(Echo);
}
