import { createServer, type Server } from 'shardrpc';
import { Factory } from './contract.js';
import { createFactory } from './handlers.js';

export function createFactoryServer(place: string): Server {
  const server = createServer();
  // Its state is one set, which cannot be split.
  if (place === 'mount') server.mount(Factory, new URL('./handlers.ts', import.meta.url), { shards: 1 });
  else server.bind(Factory, createFactory());
  return server;
}
