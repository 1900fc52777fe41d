/** Serves the desk until it is killed, and prints its address. */
import { createServer } from '../../lib/index.js';
import { Desk, deskHandlers, newCells } from './desk.js';

const server = createServer();
server.bind(Desk, deskHandlers(newCells()));
console.log((await server.listen('http://127.0.0.1:0')).address);
