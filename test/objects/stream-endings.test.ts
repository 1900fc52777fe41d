import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { it } from 'node:test';
import { callIdOf, method, service, t, withOptions } from '../../lib/index.js';
import { failsWith, gate, newClient, newServer, scratchFolder, serve } from '../support/harness.js';

const Numbers = t.stream(t.i32);
const Pipes = service('test.Pipes', {
  count: method([Numbers], t.i32),
  double: method([Numbers], Numbers),
  nested: method([], t.stream(Numbers)),
  jobs: method([], Numbers, { context: true }),
  ack: method([t.i32], t.void),
});
const handlers = {
  async count(numbers) {
    let count = 0;
    for await (const number of numbers) count += Math.sign(number);
    return count;
  },
  async *double(numbers) {
    for await (const number of numbers) yield number * 2;
  },
  *nested() {
    yield (function* () {
      yield 1;
      throw new RangeError('inner');
    })();
  },
  *jobs({ draining }) {
    for (let job = 0; !draining.aborted; job++) yield job;
  },
  ack() {},
};

it('refuses a cursor that an earlier call has closed, which would pass for empty', async (test) => {
  const { stub } = await serve(test, Pipes, handlers);
  const closed = gate();
  let left = 3;
  const cursor = {
    [Symbol.asyncIterator]: () => cursor,
    next: async () => ({ done: left-- <= 0, value: 1 }),
    return: async () => ((left = 0), closed.open(), { done: true }),
  };
  await failsWith(withOptions(stub, { timeoutMs: 0 }).count(cursor), 'TIMEOUT', 'not-executed');
  await closed;
  await failsWith(stub.count(cursor), 'BAD_ARGUMENTS', 'not-executed', /closed this stream/);
});

it('closes an idle upload when the signal cancels the stream that its call returned', async (test) => {
  const { stub } = await serve(test, Pipes, handlers);
  const [input, controller] = [new PassThrough({ objectMode: true }), new AbortController()];
  const output = await withOptions(stub, { signal: controller.signal }).double(input);
  input.write(21);
  assert.equal((await output.next()).value, 42);
  const closed = new Promise((resolve) => input.once('close', resolve));
  controller.abort();
  await failsWith(output.next(), 'CANCELLED', 'executed');
  await closed;
});

it("reports a nested stream's error under the call that its caller knows", async (test) => {
  const reported = gate();
  const { stub } = await serve(test, Pipes, handlers, {
    server: { onError: (_error, call) => reported.open(call) },
  });
  const read = async () => {
    for await (const inner of stub.nested()) for await (const number of inner) assert.equal(number, 1);
  };
  const error = await read().then(assert.fail, (thrown) => thrown);
  const { method: name, callId } = await reported;
  assert.deepEqual([error.message, name, callId], ['inner', 'nested', callIdOf(error)]);
});

it('lets a server close whose client makes a call for each item of a stream', async (test) => {
  const address = `unix:${scratchFolder(test)}/jobs.sock`;
  async function start() {
    const server = newServer(test);
    server.bind(Pipes, handlers);
    await server.listen(address);
    return server;
  }
  const first = await start();
  const pipes = (await newClient(test, address)).get(Pipes);
  const jobs = await pipes.jobs();
  await jobs.next();
  // Once this is answered, the stream has all the batches that it asks for by itself.
  for (let trip = 0; trip < 3; trip++) await pipes.ack(0);
  const closed = first.close({ timeoutMs: 600_000 });
  const acked = pipes.ack(0);
  await closed;
  await start();
  await acked;
  let last = 0;
  for await (const job of jobs) assert.equal(job, ++last);
  assert(last > 0);
});
