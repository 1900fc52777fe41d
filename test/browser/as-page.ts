/** Runs the test file that it is given, with clients from the browser export as it is built. */
import assert from 'node:assert/strict';
import { after } from 'node:test';
import { pathToFileURL } from 'node:url';
import { WebSocket } from 'ws';
import { connect } from '../../dist/browser.js';
import { parseAddress } from '../../lib/transport/address.js';
import { dialSocket } from '../../lib/transport/socket.js';
import { useClient } from '../support/harness.js';
import { StandInSocket } from '../support/stand-in-socket.js';

/** How to open each URL that a client has been given. */
const openers = new Map();

globalThis.WebSocket = function (url) {
  return openers.get(url)();
};

// In Node, the port that the client defers its work through would keep the process alive.
globalThis.MessageChannel = class extends MessageChannel {
  constructor() {
    super();
    queueMicrotask(() => this.port1.unref());
  }
};
const alive = setInterval(() => {}, 60_000);
after(() => {
  clearInterval(alive);
  assert(openers.size > 0, 'these tests made no client');
});

useClient((address, { tls, ...options }) => {
  const isWeb = /^wss?:/.test(address);
  const { href } = new URL(isWeb ? address : `ws://${address}`);
  openers.set(href, () =>
    isWeb
      ? new WebSocket(href, tls).on('error', () => {})
      : new StandInSocket(dialSocket(parseAddress(address), undefined, new AbortController().signal)),
  );
  return connect(href, { ...options, lossy: options.lossy ?? Number(process.env.RPC_LOSSY ?? 0) });
});

await import(pathToFileURL(process.argv[2]).href);
