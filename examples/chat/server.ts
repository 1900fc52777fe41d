import { createServer, type Server } from 'shardrpc';
import { Chat } from './contract.js';
import { createChat } from './handlers.js';

export function createChatServer(place: string): Server {
  const server = createServer({ shards: 2 });
  if (place === 'mount') server.mount(Chat, new URL('./handlers.ts', import.meta.url));
  else server.bind(Chat, createChat());
  return server;
}
