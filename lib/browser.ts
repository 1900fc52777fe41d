/** What a bundler for browsers gets as `shardrpc`: contracts, and a client over WebSocket. */
import { forbidEval } from './codec/flat/specialise.js';
import { platform, portablePlatform } from './codec/platform.js';

// Even an `eval` that is caught violates a page's Content-Security-Policy. A server that has this export loaded too,
// to render pages, keeps its generated codecs.
if (platform === portablePlatform) forbidEval();

export * from './common.js';
export { type ConnectOptions, connect } from './entry/browser-connect.js';
