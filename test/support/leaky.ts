// A test file for leaks.test.ts. It leaves behind what the variable LEAK names.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { it } from 'node:test';
import { Worker } from 'node:worker_threads';
import { newServer, scratchFolder } from './harness.js';
import { startLab } from './lab.js';
import { watchForLeaks } from './leaks.js';

const LEAKS = {
  nothing: (test) => startLab(test, 'mount'),
  'a listener': () => createServer().listen(0, '127.0.0.1'),
  async 'an idle connection'(test) {
    const path = join(scratchFolder(test), 'leaky');
    const server = createServer((socket) => socket.unref()).listen(path);
    connect(path).unref();
    await once(server, 'connection');
    server.close();
  },
  'an idle thread': () => new Worker('setInterval(() => {}, 1000)', { eval: true }).unref(),
  'a timer': () => setInterval(() => {}, 1000),
  'a reference'(test) {
    newServer(test).stats = () => ({ sessions: 0, references: { exported: 1, imported: 0 } });
  },
};

watchForLeaks();
it(`leaves ${process.env.LEAK}`, async (test) => void (await LEAKS[process.env.LEAK](test)));
