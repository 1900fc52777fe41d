import assert from 'node:assert/strict';
import { getEventListeners, once } from 'node:events';
import { createReadStream } from 'node:fs';
import { createServer as createHttpServer, request } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { describe, it } from 'node:test';
import { SlotGate } from '../../lib/cluster/slots/gate.js';
import {
  closeShared,
  configureShared,
  getShared,
  method,
  release,
  RpcError,
  service,
  t,
  withOptions,
} from '../../lib/index.js';
import { newCells } from '../fixtures/lab.js';
import { Taps } from '../fixtures/taps.js';
import { failsWith, gate, newClient, serve, until } from '../support/harness.js';

const Bytes = t.stream(t.bytes);
const Nest = t.struct({
  id: t.i32,
  list: t.array(t.optional(Bytes)),
  byName: t.map(t.string, t.union({ body: Bytes })),
  either: t.record(t.tuple(t.oneOf({ text: t.string, body: Bytes }, () => 'body'))),
});
const Files = service('test.Files', {
  download: method([], Bytes),
  upload: method([t.i32, Bytes], t.i32),
  getNest: method([], Nest),
  putNest: method([Nest], t.void),
  parts: method([], t.stream(t.struct({ id: t.i32, body: Bytes }))),
});
const BYTE = Uint8Array.of(1);

async function count(stream) {
  let items = 0;
  for await (const item of stream) items += item.length;
  return items;
}

function start(test, handlers, options) {
  const unused = Object.fromEntries(Object.keys(Files.methods).map((name) => [name, assert.fail]));
  return serve(test, Files, { ...unused, upload: (_id, body) => count(body), ...handlers }, options);
}

/** Each makes a stream that has one item and then waits, and a promise for its being closed. */
const KINDS = {
  'a Readable'() {
    const stream = new PassThrough();
    stream.write(BYTE);
    return { stream, closed: new Promise((resolve) => stream.on('close', resolve)) };
  },
  'a web stream'() {
    const closed = gate();
    return { stream: new ReadableStream({ start: (own) => own.enqueue(BYTE), cancel: closed.open }), closed };
  },
  'a generator'() {
    const closed = gate();
    const stream = (function* () {
      try {
        for (;;) yield BYTE;
      } finally {
        closed.open();
      }
    })();
    // Only one that has started has anything to clean up.
    stream.next();
    return { stream, closed };
  },
};

for (const [kind, make] of Object.entries(KINDS)) {
  describe(`${kind} is closed`, { timeout: 60_000 }, () => {
    it('when it is released unread, left while idle, or its session ends', async (test) => {
      let made;
      const { stub, client, server, address } = await start(test, { download: () => (made = make()).stream });
      release(await stub.download());
      await made.closed;
      const other = await newClient(test, address);
      for (const [files, end] of [
        [stub, release],
        [stub, () => client.close()],
        [other.get(Files), () => server.close({ timeoutMs: 0 }).then(() => other.close())],
      ]) {
        const stream = await files.download();
        await stream.next();
        await end(stream);
        await made.closed;
      }
    });

    for (const balanced of [false, true]) {
      it(`when its call fails${balanced ? ' on a balanced client' : ''}`, async (test) => {
        const { address } = await start(test, { upload: () => assert.fail('over quota') });
        const client = await newClient(test, balanced ? [address] : address);
        const files = client.get(Files);
        for (const call of [
          (stream) => files.upload(1, stream),
          (stream) => files.upload('no number', stream),
          (stream) => client.get(Files, 'unbound').upload(1, stream),
          (stream) => withOptions(files, { signal: AbortSignal.abort() }).upload(1, stream),
          (stream) => withOptions(files, { timeoutMs: 0 }).upload(1, stream),
          (stream) => (client.close(), files.upload(1, stream)),
        ]) {
          const { stream, closed } = make();
          await assert.rejects(call(stream));
          await closed;
        }
      });
    }

    it('when its call is cancelled, and the handler does not take that for its end', async (test) => {
      const [reading, cancelled, ended] = [gate(), gate(), gate()];
      async function upload(_id, body) {
        await body.next();
        reading.open();
        await cancelled;
        ended.open(await count(body).catch((error) => error.code));
        return 0;
      }
      const { stub } = await start(test, { upload });
      const [{ stream, closed }, controller] = [make(), new AbortController()];
      const call = withOptions(stub, { signal: controller.signal }).upload(1, stream);
      await reading;
      controller.abort();
      await assert.rejects(call, { code: 'CANCELLED' });
      await closed;
      cancelled.open();
      assert.equal(await ended, 'OBJECT_GONE');
    });

    it('wherever it is in a request, a reply or an item that cannot be encoded', async (test) => {
      const made = [];
      const next = () => made[made.push(make()) - 1].stream;
      const nest = (id) => ({
        id,
        list: [undefined, next(), next()],
        byName: new Map([['a', { type: 'body', value: next() }]]),
        either: { a: [next()] },
      });
      function* parts() {
        yield { id: 'no number', body: next() };
      }
      const handlers = { getNest: () => nest('no number'), parts };
      const { stub } = await start(test, handlers, { client: { limits: { maxStreams: 1 } } });
      await failsWith(stub.putNest(nest('no number')), 'BAD_ARGUMENTS', 'not-executed');
      await failsWith(stub.putNest(nest(1)), 'OVERLOADED', 'not-executed');
      await failsWith(stub.getNest(), 'BAD_REPLY', 'executed');
      await failsWith(count(stub.parts()), 'BAD_REPLY', 'executed');
      assert.equal(made.length, 13);
      await Promise.all(made.map(({ closed }) => closed));
    });

    it('and is then refused, rather than sent as an empty stream', async (test) => {
      const { stub } = await start(test);
      const { stream } = make();
      await assert.rejects(stub.upload('no number', stream));
      await failsWith(stub.upload(1, stream), 'BAD_ARGUMENTS', 'not-executed', /an earlier call has closed/);
    });
  });
}

describe('a stream', { timeout: 60_000 }, () => {
  const make = KINDS['a Readable'];
  const missing = () => createReadStream(new URL('./no-such-file', import.meta.url));
  const closing = (stream) => new Promise((resolve) => stream.on('close', resolve));

  it('gives its consumer an error from before the first pull', async (test) => {
    let file;
    const upload = async (_id, body) => (await until(() => file.closed), count(body));
    const parts = () => [{ id: 1, body: (file = missing()) }];
    const { stub } = await start(test, { download: () => (file = missing()), upload, parts });
    const download = await stub.download();
    await until(() => file.closed);
    await assert.rejects(count(download), { code: 'ENOENT' });
    await assert.rejects(stub.upload(1, (file = missing())), { code: 'ENOENT' });
    const items = await stub.parts();
    await until(() => file.closed);
    for await (const { body } of items) await assert.rejects(count(body), { code: 'ENOENT' });
    const web = new ReadableStream({ start: (own) => own.error(new Error('broken')) });
    await assert.rejects(stub.upload(1, web), /broken/);
    const failedCall = withOptions(stub, { timeoutMs: 0 }).download();
    await assert.rejects(stub.upload(1, failedCall), /deadline/);
  });

  it('keeps its error while interceptors wait, and is closed if they throw', async (test) => {
    let [file, refuses] = [undefined, false];
    const wait = () => (refuses ? assert.fail('refused') : closing(file));
    const { stub } = await start(
      test,
      { download: () => (file = refuses ? make().stream : missing()) },
      {
        server: {
          interceptors: [
            (call, next) =>
              call.method === 'download' ? next().then((got) => wait().then(() => got)) : next(),
          ],
        },
        client: { interceptors: [(call, next) => (call.method === 'upload' ? wait().then(next) : next())] },
      },
    );
    await assert.rejects(count(stub.download()), { code: 'ENOENT' });
    await assert.rejects(stub.upload(1, (file = missing())), { code: 'ENOENT' });
    refuses = true;
    await assert.rejects(stub.download(), /refused/);
    await until(() => file.destroyed);
    await assert.rejects(stub.upload(1, (file = make().stream)), /refused/);
    await until(() => file.destroyed);
  });

  it('stays open for another try by an interceptor or a shared client', async (test) => {
    let calls = 0;
    const refuseOdd = (_call, next) => {
      if (++calls % 2 === 1) throw new RpcError('OVERLOADED', 'not-executed', 'later');
      return next();
    };
    const { stub, address } = await start(test, undefined, {
      server: { interceptors: [refuseOdd] },
      client: { interceptors: [(_call, next) => next().catch(next)] },
    });
    assert.equal(await stub.upload(1, Readable.from([BYTE, BYTE])), 2);
    const [unconfigured, fallenBack] = [make(), make()];
    await assert.rejects(getShared(Files).upload(1, unconfigured.stream), { code: 'UNAVAILABLE' });
    configureShared(Files, address, { onError: (_error, call) => (call.args[0] === 1 ? call.retry() : -1) });
    try {
      assert.equal(await getShared(Files).upload(1, Readable.from([BYTE, BYTE])), 2);
      assert.equal(await getShared(Files).upload(2, fallenBack.stream), -1);
      await Promise.all([unconfigured.closed, fallenBack.closed]);
    } finally {
      await closeShared();
    }
  });

  it('is left to an interceptor that has wrapped it', async (test) => {
    let kept;
    const wrap = (call, next) => {
      const [id, body] = call.args;
      call.args = [id, { [Symbol.asyncIterator]: () => body[Symbol.asyncIterator]() }];
      return next();
    };
    const upload = (_id, body) => ((kept = body), 0);
    const { stub } = await start(test, { upload }, { client: { interceptors: [wrap] } });
    await stub.upload(1, Readable.from([BYTE, BYTE]));
    assert.equal(await count(kept), 2);
  });

  it('is closed in an item that comes after its consumer has left, or that nobody reaches', async (test) => {
    const [late, unreached, asked, left] = [make(), make(), gate(), gate()];
    async function* slowly() {
      asked.open();
      await left;
      yield { id: 1, body: late.stream };
    }
    const results = [slowly(), [{ id: 1, body: unreached.stream }]];
    const { stub, server } = await start(test, { parts: () => results.shift() });
    const parts = await stub.parts();
    void parts.next();
    await asked;
    release(parts);
    await until(() => server.stats().references.exported === 0);
    left.open();
    release(await stub.parts());
    await Promise.all([late.closed, unreached.closed]);
  });

  it('is closed on a shard when the server closes', async (test) => {
    const cells = newCells();
    const module = new URL('../fixtures/taps.ts', import.meta.url);
    const { stub, server } = await serve(test, Taps, module, {
      server: { shards: 1 },
      mount: { data: cells },
    });
    const [unread, idle] = [await stub.open(), await stub.open()];
    await idle.next();
    await server.close({ timeoutMs: 0 });
    assert.equal(cells[0], 2);
    release(unread);
  });

  it('is closed in the result of a handler that has outlived its slot', async () => {
    const slots = new SlotGate({ slots: 1, leaseEnd: [Infinity] }, { now: () => 0 }, 0, false);
    const ownership = { slot: 0, fence: 1, stage: 'serving', running: new Set() };
    slots.open(ownership);
    const { stream, closed } = make();
    const handler = { keyHasher: () => 0, method: Files.methods.download };
    const result = slots.around({ call: { ticket: 1, flags: 0 }, handler, proceed: async () => stream });
    ownership.running.clear();
    await assert.rejects(result);
    await closed;
  });

  it("leaves an HTTP server able to respond when its request's upload is refused", async (test) => {
    const { stub } = await start(test, { upload: () => assert.fail('over quota') });
    const gateway = createHttpServer((body, response) =>
      stub.upload(1, body).catch(() => setImmediate(() => response.writeHead(413).end())),
    );
    await once(gateway.listen(0, '127.0.0.1'), 'listening');
    test.after(() => gateway.close());
    const post = request({ host: '127.0.0.1', port: gateway.address().port, method: 'POST', agent: false });
    post.write('the start of a body');
    const [response] = await once(post, 'response');
    post.destroy();
    assert.equal(response.statusCode, 413);
  });

  it('names the configured limit for an item that is too large', async (test) => {
    const sizes = [3900, 5000];
    const download = () => [new Uint8Array(sizes.pop())];
    const { stub } = await start(test, { download }, { server: { limits: { maxFrameBytes: 4096 } } });
    while (sizes.length > 0)
      await failsWith(count(stub.download()), 'TOO_LARGE', 'executed', /an item.*maxFrameBytes \(4096\)/);
  });

  it('shares one listener on a signal with other streams and calls', async (test) => {
    const { stub } = await start(test, { download: () => make().stream });
    const controller = new AbortController();
    const files = withOptions(stub, { signal: controller.signal });
    const streams = await Promise.all(Array.from({ length: 20 }, () => files.download()));
    release(streams.pop());
    const call = files.download();
    assert.equal(getEventListeners(controller.signal, 'abort').length, 1);
    controller.abort();
    for (const ended of [call, ...streams.map((stream) => stream.next())])
      await assert.rejects(ended, { code: 'CANCELLED' });
    assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
  });
});
