// Under `--conditions=browser`, `shardrpc` is the browser export, and the test names a WebSocket to give it.
import assert from 'node:assert/strict';
import * as rpc from 'shardrpc';
import * as contracts from './contract.js';
import { serveRequests } from './requests.js';
import * as scenarios from './scenarios.js';

const credentials = { user: 'ada', password: 'open' };
const TIMEOUTS = { timeoutMs: 90_000, connectTimeoutMs: 90_000, reconnectTimeoutMs: 90_000 };
let context;
let keys = 0;

async function actAsPage(webSocketModule) {
  assert(!('createServer' in rpc), 'this is not the browser export');
  const { WebSocket } = await import(webSocketModule);
  globalThis.WebSocket = class extends WebSocket {
    constructor(...args) {
      super(...args);
      // An error that nobody listens for throws in Node, and not in a page.
      this.on('error', () => {});
    }
  };
  // In Node, a port that the client defers its work through would keep the process alive.
  globalThis.MessageChannel = class extends MessageChannel {
    constructor() {
      super();
      queueMicrotask(() => [this.port1, this.port2].forEach((port) => port.unref()));
    }
  };
}

serveRequests({
  async start({ address, options, webSocketModule }) {
    if (webSocketModule !== undefined) await actAsPage(webSocketModule);
    const isClassic = options?.dialect === 'classic';
    const connect = (more) =>
      rpc.connect(address, { ...(!isClassic && { credentials }), ...TIMEOUTS, ...options, ...more });
    const classic = isClassic && (await import('./classic-contract.js'));
    context = { rpc, ...contracts, ...classic, connect, client: await connect(), reconnections: 0 };
    context.client.on('state', (state) => state === 'reconnecting' && context.reconnections++);
  },
  run(group, title, place) {
    const stub = group === 'classic' ? [context.CLASSIC[place]] : [contracts.Probe, place];
    const key = `${process.pid}-${keys++}`;
    return scenarios[group][title]({ ...context, place, key, stub: context.client.get(...stub) });
  },
  call(place, method, ...args) {
    const stub = context.client.get(contracts.Probe, place);
    return stub[method](...args).catch(({ code, outcome }) => ({ code, outcome }));
  },
  stats: () => ({ ...context.client.stats(), reconnections: context.reconnections }),
  stop: () => context.client.close(),
});
