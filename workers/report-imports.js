// Preloaded on each thread of a server under `serve --watch`, to say which of the user's files the thread loads. The
// inspector sees ES modules and CommonJS alike, on each Node and through any loader, which module hooks do not.
import { channel } from 'node:diagnostics_channel';
import { Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BroadcastChannel, isMainThread } from 'node:worker_threads';

const JSON_SCAN_MS = 250;
const OWN_FOLDER = fileURLToPath(new URL('..', import.meta.url));

// Other threads report to the main one. That publishes without waiting for a turn, which a stuck module would deny it.
const threads = new BroadcastChannel(import.meta.url);
const subscribers = channel(import.meta.url);
if (isMainThread) threads.onmessage = ({ data }) => subscribers.publish(data);
threads.unref();

/** @type {Set<string>} */
const seen = new Set();

/** @param {string} path */
function report(path) {
  if (seen.has(path)) return;
  seen.add(path);
  if (path.startsWith(OWN_FOLDER) || path.split(sep).includes('node_modules')) return;
  if (isMainThread) subscribers.publish(path);
  else threads.postMessage(path);
}

const session = new Session();
session.connect();
session.on('Debugger.scriptParsed', ({ params: { url } }) => {
  if (url.startsWith('file:///')) report(fileURLToPath(url));
});
session.post('Debugger.enable');
session.post('Debugger.setSkipAllPauses', { skip: true });

// JSON is no script. It is in this cache, whether it was imported or required.
const { cache } = createRequire(import.meta.url);
setInterval(() => Object.keys(cache).forEach(report), JSON_SCAN_MS).unref();
