// node --import tsx examples/factory/main.ts [bind|mount]
import { connect } from 'shardrpc';
import { tour } from './client.js';
import { createFactoryServer } from './server.js';

await using server = createFactoryServer(process.argv[2] ?? 'bind');
const { address } = await server.listen(0);
await using client = await connect(address);
await tour(client, console.log);
