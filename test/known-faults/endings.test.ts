import assert from 'node:assert/strict';
import { it } from 'node:test';
import { method, release, service, t } from '../../lib/index.js';
import { failsWith, gate, serve, until } from '../support/harness.js';
import { startNode } from '../support/programs.js';

it('rejects calls after a release, and during and after a close, naming the method', async (test) => {
  const Job = service('test.Job', { wait: method([], t.void) });
  const Jobs = service('test.Jobs', { start: method([], t.ref(Job)) });
  const started = gate();
  const wait = () => (started.open(), new Promise(() => {}));
  const { client, stub } = await serve(test, Jobs, { start: () => ({ wait }) });
  const [released, held] = [await stub.start(), await stub.start()];
  release(released);
  await failsWith(released.wait(), 'OBJECT_GONE', 'not-executed', /test\.Job\.wait/);

  const pending = failsWith(held.wait(), 'CANCELLED', 'unknown', /test\.Job\.wait/);
  await started;
  await client.close();
  await pending;
  await assert.rejects(held.wait(), { outcome: 'not-executed', message: /test\.Job\.wait/ });
  await assert.rejects(stub.start(), { outcome: 'not-executed', message: /test\.Jobs\.start/ });
});

it('keeps a process alive while it holds an open stream, and lets it exit at the end', async (test) => {
  const Feed = service('test.Feed', { read: method([], t.stream(t.string)) });
  const resumed = gate();
  const { server, address } = await serve(test, Feed, {
    async *read() {
      yield 'first';
      await resumed;
      yield 'last';
    },
  });
  const source = `
    import { connect, method, service, t } from '${new URL('../../lib/index.js', import.meta.url)}';
    const Feed = service('test.Feed', { read: method([], t.stream(t.string)) });
    for await (const item of (await connect('${address}')).get(Feed).read()) console.log(item);`;
  const program = startNode(test, ['--input-type=module', '--eval', source]);
  await program.says(/first/);
  await until(() => server.stats().callsInFlight === 1 || program.ended);
  resumed.open();
  assert.deepEqual([await program.exit, program.stdout], [0, 'first\nlast\n']);
});
