// A program that must end by itself, and not before its reply. Its second client stays open and idle.
import { connect, createServer } from '../../lib/index.js';
import handlers from '../fixtures/lab-handlers.js';
import { Lab, newCells } from '../fixtures/lab.js';

const { address, options, own, tls } = JSON.parse(process.argv[2]);
const server = createServer();
server.bind(Lab, handlers({ data: newCells() }));
const client = await connect((await server.listen(own, { tls })).address, options);
console.log(await client.get(Lab).inc(1));
await server.close();
void (await connect(address, options)).get(Lab).hold(1).then(console.log);
