// The server of the blocking client's test, which cannot share its thread.
import { createServer } from '../../lib/index.js';
import handlers, { Documents } from './contract.js';

const server = createServer();
server.bind(Documents, handlers());
console.log(`at ${(await server.listen('127.0.0.1:0')).address}`);
