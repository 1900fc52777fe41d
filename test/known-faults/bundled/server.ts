import { connect, createServer } from 'shardrpc';
import { Links } from './contract.js';
import handlers from './handlers.js';

const server = createServer({ shards: 1 });
if (process.argv[2] === 'bind') server.bind(Links, handlers);
else server.mount(Links, new URL('./handlers.js', import.meta.url));
const client = await connect((await server.listen(0)).address);
console.log(await client.get(Links).hostOf(new URL('https://example.org/')));
await client.close();
await server.close();
