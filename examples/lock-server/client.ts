// node --import tsx examples/lock-server/client.ts PORT
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'shardrpc';
import { Locks } from './contract.js';

const address = process.argv[2];
const LOCK = 1n;
if (address === undefined) throw new Error("Pass the server's port or address");

async function takeTurn(id: number): Promise<void> {
  await using client = await connect(address, { dialect: 'classic' });
  const locks = client.get(Locks);
  await locks.acquire(id, LOCK);
  console.log(`client ${id} has the lock, which has been acquired ${await locks.stat(id, LOCK)} times`);
  await sleep(20);
  console.log(`client ${id} releases it`);
  await locks.release(id, LOCK);
}

await Promise.all([1, 2, 3].map(takeTurn));
