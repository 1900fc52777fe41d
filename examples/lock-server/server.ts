// node --import tsx examples/lock-server/server.ts PORT
import { createServer } from 'shardrpc';
import { Locks } from './contract.js';

// A waiting acquire is a call in flight, and at that limit its release would be refused too.
const server = createServer({ limits: { maxCallsInFlight: Infinity, maxQueuedBytes: Infinity } });
server.mount(Locks, new URL('./handlers.ts', import.meta.url));
const { address } = await server.listen(process.argv[2] ?? 0, { dialect: 'classic' });
console.log(`Serving ${Locks.name} at ${address}`);
