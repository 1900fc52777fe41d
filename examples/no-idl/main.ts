// node --import tsx examples/no-idl/main.ts
// After a change to text.ts: npx shardrpc gen examples/no-idl/text.ts --out examples/no-idl/generated
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { closeShared } from 'shardrpc';
import { callOnce } from './client.js';
import { startServer } from './server.js';
import { configure, say } from './shared-client.js';

const socket = `unix:${join(tmpdir(), `no-idl-${process.pid}.sock`)}`;

await using first = await startServer(socket, '127.0.0.1:0');
for (const address of first.addresses) {
  console.log(`Over ${address}`);
  await callOnce(address);
}

console.log('With the shared client');
configure(socket, 60_000);
await say('before the restart');
await first.stop();
const waiting = say('during the restart');
await using second = await startServer(socket);
await waiting;
await closeShared();

// The same stub, with less patience, and a server that does not come back.
configure(socket, 1000);
await second.stop();
await say('after the end');
await closeShared();
