// For the blocking client, which cannot share its thread.
import { createServer } from '../../lib/index.js';
import handlers, { Users } from './users.js';

const server = createServer();
server.bind(Users, handlers);
console.log(`at ${(await server.listen(0)).address}`);
