// npm run bench:cluster [-- ROUNDS]: the bank on three servers, etcd and PostgreSQL, all on this machine.
import { describeMachine } from '../machine.js';
import { measureDatabaseCost } from './database-cost.js';
import { measureFailover } from './failover.js';

const LEASES_MS = [10_000, 3000];

const rounds = Number(process.argv[2] ?? 5);
if (!Number.isInteger(rounds) || rounds < 0)
  throw new RangeError('The argument is the number of rounds of each fault');
console.log(describeMachine());
if (process.platform === 'linux') await measureDatabaseCost();
if (rounds > 0) for (const leaseMs of LEASES_MS) await measureFailover(leaseMs, rounds);
