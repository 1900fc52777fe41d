// A blocking client, which cannot share its thread with the test's servers.
import { parentPort, workerData } from 'node:worker_threads';
import { withOptions } from '../../lib/index.js';
import { connectSync } from '../../lib/sync.js';
import { Ledger } from './ledger.js';

const client = connectSync(workerData);
parentPort.on('message', (request) => {
  if (request === 'close') return (client.close(), parentPort.close());
  try {
    parentPort.postMessage(withOptions(client.get(Ledger), request.options ?? {}).add('a', request.amount));
  } catch (error) {
    parentPort.postMessage(error.code);
  }
});
