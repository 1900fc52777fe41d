// The server of the blocking tests, which cannot share their thread.
import { createServer, method, service, t } from '../../lib/index.js';
import handlers from '../fixtures/lab-handlers.js';
import { Lab, newCells, openGate } from '../fixtures/lab.js';
import tracer, { Tracer } from '../fixtures/tracer.js';
import { Till, till } from './till.js';

const server = createServer();
const cells = newCells();
server.bind(Lab, handlers({ data: cells }));
server.bind(Lab, handlers({ data: newCells() }), { name: 'never opened' });
server.bind(Till, till);
server.bind(Tracer, tracer);
server.bind(service('test.Gate', { open: method([], t.void) }), { open: () => openGate(cells) });
const native = await server.listen(0);
const classic = await server.listen(0, { dialect: 'classic' });
console.log(`at ${native.address} ${classic.address}`);
