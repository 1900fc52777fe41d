import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { DRIVERS } from '../stores/drivers.js';
import { newClient, scratchFolder } from '../support/harness.js';
import { skipWithout } from '../support/programs.js';
import { Journal } from './journal.js';
import { spawnServer } from './server-process.js';

const skip = skipWithout('strace', 'strace');
const TRACED = 'write,writev,sendto,sendmsg,pwrite64,pwritev,fsync,fdatasync';

/** The system calls of a trace, each with the lines at which it `began` and `ended`. */
function parseTrace(text) {
  const calls = [];
  const unfinished = new Map();
  for (const [at, line] of text.split('\n').entries()) {
    const [, thread, name, file] = /^(\d+) +(?:(\w+)\(\d+<(.*?)>|<\.\.\. \w+ resumed>)/.exec(line) ?? [];
    const call = name === undefined ? unfinished.get(thread) : { name, file, line, began: at };
    if (call === undefined) continue;
    if (name !== undefined) calls.push(call);
    if (line.endsWith('<unfinished ...>')) unfinished.set(thread, call);
    else Object.assign(call, { ended: at, result: /\) += (\S+)[^=]*$/.exec(line)?.[1] });
  }
  return calls;
}

for (const driver of DRIVERS) {
  it(`writes the log, syncs it, and only then replies, through ${driver}`, { skip }, async (test) => {
    const folder = scratchFolder(test);
    const trace = join(folder, 'trace');
    // Each sync is held up, so that a reply that did not wait for it would be sure to come first.
    const options = `-f --seccomp-bpf -y -s 70000 -e trace=${TRACED} -e inject=fsync,fdatasync:delay_enter=20ms`;
    const server = spawnServer(
      { path: join(folder, 'journal.db'), driver, shards: 2 },
      { wrapper: ['strace', ...options.split(' '), '-o', trace], env: { UV_USE_IO_URING: '0' } },
    );
    const marks = Array.from({ length: 20 }, (_, at) => `[mark ${at}]`);
    try {
      const client = await newClient(test, (await server.listening()).address);
      const journal = client.get(Journal);
      const sign = async (mark) => assert.equal(await journal.sign(`key ${marks.indexOf(mark)}`, mark), mark);
      for (const mark of marks.slice(0, 5)) await sign(mark);
      await Promise.all(marks.slice(5).map(sign));
      await client.close();
    } finally {
      await server.kill();
    }

    const calls = parseTrace(readFileSync(trace, 'latin1'));
    const onLog = calls.filter(({ file }) => file.endsWith('journal.db-wal'));
    for (const mark of marks) {
      const write = onLog.find(({ line }) => line.includes(mark));
      const reply = calls.find(({ file, line }) => file.startsWith('socket:') && line.includes(mark));
      assert(write !== undefined && reply !== undefined, `the trace lacks the write or the reply of ${mark}`);
      const sync = onLog.find(({ name, began }) => name.endsWith('sync') && began > write.ended);
      assert.equal(sync?.result, '0', `the write of ${mark} was not synced`);
      assert(sync.ended < reply.began, `the reply of ${mark} left before its sync had ended`);
    }
  });
}
