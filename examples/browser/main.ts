// node --import tsx examples/browser/main.ts [PORT]
import { createChatServer } from '../chat/server.js';
import { openSite } from './site.js';

const site = await openSite(Number(process.argv[2] ?? 8080));
const { address } = await createChatServer('mount').listen('ws://127.0.0.1:0', { origins: [site.origin] });
await site.publish(address);
console.log(`Open ${site.origin} in two windows. The chat server is at ${address}.`);
