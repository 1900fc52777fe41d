/** A program that leaves calls, a stream, a reference and a timer behind, and closes nothing. */
import { withOptions } from '../../lib/index.js';
import { testClient } from '../../lib/testing.js';
import { Account, account, Users, users } from './services.js';

const stub = testClient(Users, users);
await stub.open();
await (await stub.count(Infinity)).next();
await testClient(Account, account()).payIn('ada', 1000, 1e6);
// If it kept the process alive, its rejection would end that with an error.
void stub.wait();
await withOptions(stub, { timeoutMs: 20 })
  .wait()
  .catch(({ code }) => console.log(code));
