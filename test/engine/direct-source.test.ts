import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { it } from 'node:test';
import { decodePayload } from '../../lib/codec/format.js';
import { PAYLOAD_START, Writer } from '../../lib/codec/writer.js';
import { method, service, t } from '../../lib/index.js';
import { resolveServerOptions } from '../../lib/server/options.js';
import { PollManager } from '../../lib/server/poll-manager.js';
import { Request } from '../../lib/session/messages.js';
import { nativeFormat } from '../../lib/session/native/format.js';
import { nodeClock } from '../../lib/transport/node-clock.js';
import { gate } from '../support/harness.js';

const Notes = service('test.Notes', { add: method([t.string], t.string, { context: true }) });
const codec = nativeFormat.codecOf(Notes.methods.add);

/** A server with `add` bound, and calls to it that have no client session. */
function start(test, add, options = {}) {
  const manager = new PollManager(resolveServerOptions(options), nodeClock, randomBytes);
  const keepAlive = setInterval(() => {}, 1000);
  test.after(() => (clearInterval(keepAlive), manager.stop()));
  manager.registry.bind(Notes.name, Notes, { add });
  const endpoint = manager.registry.directory.listings.get(Notes.name).entries.get('add');
  const source = manager.sessions.openDirect({ user: 'ada' });
  function call(text) {
    const ended = gate();
    const writer = Writer.borrow(manager.settings.limits);
    codec.args.encode(writer, [text]);
    const request = Object.assign(new Request(nativeFormat), {
      region: writer.region,
      start: PAYLOAD_START,
      end: writer.end,
    });
    const cancel = source.call(endpoint, request, {
      onReply: ({ region, start, end }) => ended.open(decodePayload(codec.result, region, start, end, 8)),
      onFailure: ({ code, outcome }) => ended.open([code, outcome]),
    });
    writer.giveBack();
    return Object.assign(ended, { cancel });
  }
  return { manager, source, call };
}

const whenAborted = (_text, { signal }) =>
  new Promise((resolve) => signal.addEventListener('abort', () => resolve(signal.reason.code)));

it('runs a call without a client session through the interceptors, with a principal and an id', async (test) => {
  const ids = new Set();
  const shout = async (_call, next) => (await next()).toUpperCase();
  const add = (text, { principal, callId }) => (ids.add(callId), `${principal.user}: ${text}`);
  const { manager, call } = start(test, add, { interceptors: [shout] });
  assert.deepEqual(await Promise.all([call('one'), call('two')]), ['ADA: ONE', 'ADA: TWO']);
  assert.deepEqual([ids.size, manager.meters.answeredCalls, manager.sessions.size], [2, 2, 0]);
});

it('refuses such calls at maxQueuedBytes and during a shutdown', async (test) => {
  const { manager, call } = start(test, (text) => text, { limits: { maxQueuedBytes: 16_384 } });
  assert.deepEqual(await call('x'.repeat(20_000)), ['OVERLOADED', 'not-executed']);
  assert.equal(await call('small'), 'small');
  manager.drain(() => {});
  assert.deepEqual(await call('late'), ['UNAVAILABLE', 'not-executed']);
});

it('starts those that were held in their order, with their own arguments', async (test) => {
  const started = [];
  const { manager, call } = start(test, async (text) => (started.push(text), text));
  const texts = Array.from({ length: 1000 }, (_, n) => `note ${n}`);
  const calls = texts.map(call);
  assert(started.length < texts.length, 'none was held');
  assert.deepEqual([await Promise.all(calls), started, manager.pipeline.callsInFlight], [texts, texts, 0]);
});

it('aborts one that is cancelled, not a later one, and all when their source closes', async (test) => {
  // A call waits for the next turn if this one has taken long, and would then be refused rather than aborted.
  const started = { first: gate(), second: gate() };
  const { source, call } = start(test, (text, context) => (started[text].open(), whenAborted(text, context)));
  const first = call('first');
  await started.first;
  first.cancel();
  assert.equal(await first, 'CANCELLED');
  const second = call('second');
  await started.second;
  first.cancel();
  source.close();
  assert.equal(await second, 'SESSION_EXPIRED');
});
