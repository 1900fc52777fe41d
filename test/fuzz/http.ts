/** Gives the HTTP gateway of a real server mutated requests, which arrive in pieces and may be abandoned. */
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { CrossSite } from '../../lib/http/cross-site.js';
import { Gateway } from '../../lib/http/gateway.js';
import { statsOf } from '../../lib/observe/stats.js';
import { originCheckOf } from '../../lib/transport/websocket/origin.js';
import { Desk, deskHandlers, newCells, SECRET } from '../http/desk.js';
import { World } from '../sim/world.js';
import { MARKERS } from './marker.js';
import { mutate } from './mutate.js';
import { Rig } from './rig.js';

const ORIGINS = ['https://app.test'];
const ENTRANCE = {
  base: '/rpc',
  crossSite: new CrossSite(
    originCheckOf(ORIGINS, () => true),
    ORIGINS,
  ),
};
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };
const PATIENCE_MS = 60_000;

/** A method, a path after the base, and a body. */
const REQUESTS = [
  ['POST', 'test.Desk/shout', '{"text": "h\\u00e9 €"}'],
  [
    'POST',
    'test.Desk/same',
    '[{"big": 18446744073709551615, "real": -1.5e3, "bytes": "AP8=", "when": "2020-01-02T03:04:05Z"}]',
  ],
  ['POST', 'test.Desk/fail', '["declared"]'],
  ['POST', 'test.Desk/fail', '["foreign"]'],
  ['POST', 'test.Desk/touch', ''],
  ['POST', 'test.Desk/count', '[3, 2, "foreign"]'],
  ['POST', 'fuzz.Mounted/echo', '["key", "AAEC"]'],
  ['POST', 'fuzz.Mounted/rows', '[[{"name": "a", "small": 1, "tags": ["b"], "sizes": {"k": "5"}}], 3]'],
  ['POST', 'fuzz.Mounted/fail', '[1]'],
  ['POST', 'fuzz.Mounted/slow', '{}'],
  ['POST', 'fuzz.Bound/open', ''],
  ['GET', 'test.Desk/sum?terms=%5B1,2%5D&plus=3', ''],
  ['OPTIONS', 'test.Desk/shout', ''],
];

const HEADERS = Object.entries({
  'content-type': 'application/json; charset="utf-8"',
  accept: 'text/event-stream;q=0.9, application/jsonl;q=0.1',
  'rpc-timeout-ms': '5',
  'rpc-metadata': '{"tenant": "a"}',
  'idempotency-key': '"a\\"b"',
  traceparent: '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01',
  origin: ORIGINS[0],
  'sec-fetch-site': 'same-origin',
  'access-control-request-headers': 'content-type',
});

/** One request. It asserts that what is written to it is one response. */
class FuzzedExchange {
  clientKey = '';
  status = undefined;
  isOver = false;
  text = '';

  constructor(world) {
    const [method, target, text] = world.pick(REQUESTS);
    const maybe = (share, bytes) =>
      bytes.length > 0 && world.chance(share) ? Buffer.from(mutate(world, bytes, false)) : bytes;
    // A parser lets no control characters into the head.
    const inHead = (share, given) =>
      maybe(share, Buffer.from(given))
        .toString('latin1')
        .replace(/[^ -~\x80-\xff]/g, '');
    const [path, query = ''] = `/rpc/${inHead(method === 'GET' ? 0.6 : 0.1, target)}`.split('?');
    const headers = { host: 'localhost', authorization: inHead(0.05, 'Bearer ada') };
    for (const [name, value] of HEADERS) if (world.chance(0.15)) headers[name] = inHead(0.4, value);
    this.body = maybe(0.5, Buffer.from(text, world.chance(0.05) ? 'utf16le' : 'utf8'));
    if (world.chance(0.05))
      [this.body, headers['content-encoding']] = [maybe(0.5, gzipSync(this.body)), 'gzip'];
    if (world.chance(0.7)) headers['content-length'] = String(this.body.length);
    Object.assign(this, { world, path, query, headers });
    this.method = world.chance(0.05) ? world.pick(['GET', 'HEAD', 'PUT', 'POST']) : method;
  }

  facts = () => ({ headers: this.headers });
  invite() {}

  start(listener) {
    const { world, body } = this;
    const cut = world.below(body.length + 1);
    this.listener = listener;
    if (world.chance(0.6)) listener.onBody(body, true);
    else {
      listener.onBody(body.subarray(0, cut), false);
      if (world.chance(0.95))
        world.after(world.pick([0, 1]), () => this.isOver || listener.onBody(body.subarray(cut), true));
    }
    if (world.chance(0.1)) world.after(world.pick([0, 0.01, 1, 4]), () => this.destroy());
  }

  respond(status, headers, body = '') {
    this.begin(status, headers);
    this.text = body;
    this.end();
    if (status >= 400) assert.equal(JSON.parse(body).status, status);
    else if (status === 200) JSON.parse(body);
  }

  begin(status, headers) {
    assert(
      !this.isOver && this.status === undefined,
      'it is answered twice, or after its connection has closed',
    );
    for (const text of headers) assert.match(text, /^[ -~\x80-\xff]*$/);
    this.status = status;
  }

  write(chunk) {
    assert(!this.isOver, 'it is written to after its end');
    this.text += chunk;
    if (this.world.chance(0.7)) return true;
    this.world.after(1, () => this.listener.onDrain());
    return false;
  }

  end() {
    assert(!this.isOver, 'it ends twice');
    assert(!this.text.includes(SECRET), 'leak: an error is not masked');
    this.isOver = true;
  }

  destroy() {
    if (this.isOver) return;
    this.isOver = true;
    this.listener.onAborted();
  }
}

export async function httpRequests(seed, inputs, tally) {
  const world = new World(seed);
  const authenticate = world.pick([undefined, ({ credentials }) => credentials]);
  const limits = { handshakeTimeoutMs: 100 };
  const { manager, channel } = new Rig(world, MARKERS[0], {
    authenticate,
    limits,
    logger: SILENT,
    reflection: false,
  });
  const desk = deskHandlers(newCells());
  // A mutant must not ask for a stream without an end.
  const count = (to, bytes, then, context) => desk.count(to % 8, bytes % 8, then, context);
  manager.registry.bind(Desk.name, Desk, { ...desk, count });
  const gateway = new Gateway(manager);
  const isEmpty = () => {
    const { memory, callsInFlight, references } = statsOf(manager, []);
    return (
      memory.usedBytes + callsInFlight + gateway.openRequests === 0 &&
      Object.values(references).every((count) => count === 0)
    );
  };
  try {
    for (let left = inputs; left > 0; left--) {
      const exchange = new FuzzedExchange(world);
      tally.inputs++;
      tally.framed++;
      gateway.serve(exchange, ENTRANCE);
      // Inflating takes real time, on another thread, so the virtual clock goes in small steps.
      for (const until = Date.now() + PATIENCE_MS; !exchange.isOver; await new Promise(setImmediate)) {
        assert(Date.now() < until, 'settling: a request is never answered');
        await world.run(20, () => exchange.isOver);
      }
      if (exchange.status < 300) tally.accepted++;
    }
    await world.run(1000);
    assert(isEmpty(), 'bounds: something of a request is left');
  } finally {
    channel.close();
  }
}
