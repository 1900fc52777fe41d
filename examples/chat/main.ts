// node --import tsx examples/chat/main.ts [mount|bind]
import { connect } from 'shardrpc';
import { converse } from './client.js';
import { createChatServer } from './server.js';

await using server = createChatServer(process.argv[2] ?? 'mount');
const { address } = await server.listen(0);
await using ada = await connect(address);
await using bob = await connect(address);
await converse(ada, bob, console.log);
