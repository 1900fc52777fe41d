import assert from 'node:assert/strict';
import { connect as connectSocket } from 'node:net';
import { join } from 'node:path';
import { beforeEach, it } from 'node:test';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { method, service, t, withOptions } from '../../lib/index.js';
import { clientTracing, serverTracing } from '../../lib/otel.js';
import { Lab } from '../fixtures/lab.js';
import { failsWith, newClient, scratchFolder, serve, until } from '../support/harness.js';
import { startLab, startLabServer } from '../support/lab.js';
import { without } from '../support/packages.js';
import { startNode } from '../support/programs.js';
import { Front } from './front.js';
import { exporter, finishedSpans } from './tracing.js';

const TRACED = { server: { interceptors: [serverTracing()] }, client: { interceptors: [clientTracing()] } };
const failures = () =>
  finishedSpans().map(({ attributes, status }) => {
    assert.equal(status.code, SpanStatusCode.ERROR);
    assert.equal(attributes['rpc.response.status_code'], attributes['rpc.status_code']);
    return ['rpc.status_code', 'shardrpc.outcome', 'error.type'].map((key) => attributes[key]);
  });

const portOf = (address) => Number(/:(\d+)(\/|$)/.exec(address)[1]);
const serverOf = ({ attributes }) => [attributes['server.address'], attributes['server.port']];

beforeEach(() => exporter.reset());

it('makes one trace from a client through a shard to a second server', async (test) => {
  const back = await startLabServer(test, 'bind', TRACED.server);
  const { stub, address } = await serve(test, Front, new URL('./front.ts', import.meta.url), {
    server: { shards: 1, interceptors: [new URL('./tracing.ts', import.meta.url)] },
    mount: { data: back.address },
    client: TRACED.client,
  });
  await trace.getTracer('test').startActiveSpan('root', async (span) => {
    assert.equal(await stub.forward(1), 2);
    span.end();
  });
  const spans = [...finishedSpans(), ...JSON.parse(await stub.spans())];
  const chain = [spans.find(({ name }) => name === 'root')];
  while (chain.length < spans.length)
    chain.push(spans.find(({ parentId }) => parentId === chain.at(-1).spanId));
  assert.deepEqual(
    chain.map(({ name, kind }) => `${SpanKind[kind]} ${name}`),
    [
      'INTERNAL root',
      'CLIENT test.Front/forward',
      'SERVER test.Front/forward',
      'CLIENT test.Lab/inc',
      'SERVER test.Lab/inc',
    ],
  );
  assert.equal(new Set(spans.map(({ traceId }) => traceId)).size, 1);
  assert.equal(chain[2].attributes['shardrpc.shard'], 0);
  assert.deepEqual(chain[1].attributes, {
    'rpc.system.name': 'shardrpc',
    'rpc.method': 'test.Front/forward',
    'shardrpc.object': 'test.Front',
    'server.address': '127.0.0.1',
    'server.port': portOf(address),
  });
  assert.deepEqual(serverOf(chain[2]), ['127.0.0.1', portOf(address)]);
});

it('names the server at both ends, for each of its listeners', async (test) => {
  const { server, address: first } = await startLabServer(test, 'bind', TRACED.server);
  const path = join(scratchFolder(test), 's');
  const seenVia = async (address) => {
    exporter.reset();
    await (await newClient(test, address, TRACED.client)).get(Lab).inc(1);
    return finishedSpans().map(serverOf);
  };
  for (const [given, options] of [
    [0],
    ['ws://127.0.0.1:0/rpc'],
    ['ws://127.0.0.1:0', { webSocketPackage: 'ws' }],
  ]) {
    const { address } = await server.listen(given, options);
    const both = ['127.0.0.1', portOf(address)];
    assert.deepEqual(await seenVia(given === 0 ? address : `${address}?token=secret`), [both, both]);
  }
  const unix = (await server.listen(`unix:${path}`)).address;
  assert.deepEqual(await seenVia(unix), [
    [path, undefined],
    [path, undefined],
  ]);
  assert.deepEqual((await seenVia([first, unix]))[1], [`${first}, ${unix}`, undefined]);
  assert.deepEqual(await seenVia(() => connectSocket(path)), [
    [path, undefined],
    [undefined, undefined],
  ]);
});

it('records the code and the outcome of this very call', async (test) => {
  const { lab } = await startLab(test, 'bind', TRACED);
  await assert.rejects(lab.fail('listed'), { name: 'QuotaError' });
  await failsWith(lab.fail('rpc'), 'HANDLER_FAILED', 'executed');
  await failsWith(lab.inc('one'), 'BAD_ARGUMENTS', 'not-executed');
  const own = ['HANDLER_FAILED', 'executed', 'QuotaError'];
  const inner = ['HANDLER_FAILED', 'executed', 'HANDLER_FAILED'];
  assert.deepEqual(failures(), [own, own, inner, inner, ['BAD_ARGUMENTS', 'not-executed', 'BAD_ARGUMENTS']]);
});

it('records a handler that gives up with its caller as cancelled', async (test) => {
  const aborter = new AbortController();
  const wait = ({ signal }) =>
    new Promise((_, reject) => {
      signal.onabort = () => reject(signal.reason);
      aborter.abort();
    });
  const Slow = service('test.Slow', { wait: method([], t.void, { context: true }) });
  const { stub } = await serve(test, Slow, { wait }, TRACED);
  await assert.rejects(withOptions(stub, { signal: aborter.signal }).wait());
  await until(() => finishedSpans().length === 2);
  assert.deepEqual(
    failures().map(([code]) => code),
    ['CANCELLED', 'CANCELLED'],
  );
});

it("keeps the caller's metadata, and lets a server ignore the caller's trace", async (test) => {
  const server = { interceptors: [serverTracing({ propagate: false })] };
  const { lab } = await startLab(test, 'bind', { ...TRACED, server });
  const { metadata } = await withOptions(lab, { metadata: { own: 'yes' } }).seen();
  assert.deepEqual(Object.keys(metadata).sort(), ['own', 'traceparent']);
  assert.equal(new Set(finishedSpans().map(({ traceId }) => traceId)).size, 2);
});

it('traces the classic dialect with propagation off', async (test) => {
  const Old = service('test.Old', { inc: method([t.i32], t.i32, { proc: 100 }) });
  const { stub, address } = await serve(
    test,
    Old,
    { inc: (value) => value + 1 },
    {
      server: TRACED.server,
      listen: { dialect: 'classic' },
      client: { dialect: 'classic', interceptors: [clientTracing({ propagate: false })] },
    },
  );
  assert.equal(await stub.inc(1), 2);
  assert.deepEqual(
    finishedSpans().map(({ kind }) => SpanKind[kind]),
    ['SERVER', 'CLIENT'],
  );
  assert.deepEqual(serverOf(finishedSpans()[0]), ['127.0.0.1', portOf(address)]);
  assert.throws(() => clientTracing({ propagate: 'no' }), /true or false/);
});

it('gives the install command if the API package is missing', async (test) => {
  const program = startNode(test, [...without('@opentelemetry/api'), 'lib/otel.ts']);
  assert.equal(await program.exit, 1);
  assert.match(program.stderr, /npm install @opentelemetry\/api/);
});

it("keeps the server's span active in a stream, and the caller's in a callback", async (test) => {
  const active = () => trace.getActiveSpan()?.name ?? 'none';
  const Names = service('test.Names', { list: method([t.callback([], t.string)], t.stream(t.string)) });
  async function* list(callback) {
    yield await callback();
    for (let item = 0; item < 100; item++) yield active();
  }
  const { stub } = await serve(test, Names, { list }, { server: TRACED.server });
  const stream = await trace.getTracer('test').startActiveSpan('root', () => stub.list(active));
  const seen = new Set();
  for await (const name of stream) seen.add(name);
  assert.deepEqual([...seen], ['root', 'test.Names/list']);
});
