// node --import tsx examples/bank/server.ts [FILE] [ADDRESS]
import { createServer } from 'shardrpc';
import { sqlite } from 'shardrpc/state';
import { Account } from './contract.js';

const [file = 'data/bank.db', wanted = '0'] = process.argv.slice(2);
const server = createServer({ store: sqlite(file) });
server.mount(Account, new URL('./account.ts', import.meta.url));
const { address } = await server.listen(wanted);

if (process.send === undefined) console.log(`Serving ${Account.name} at ${address}`);
else process.send(address);
for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.once(event, () => void server.close());
process.channel?.unref();
