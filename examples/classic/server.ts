// node --import tsx examples/classic/server.ts PORT
import { createServer } from 'shardrpc';
import { RpcTest } from './contract.js';

const server = createServer();
server.mount(RpcTest, new URL('./handlers.ts', import.meta.url));
const { address } = await server.listen(process.argv[2] ?? 0, { dialect: 'classic' });
console.log(`Serving ${RpcTest.name} at ${address}`);
