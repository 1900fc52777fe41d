/** What a bundler for browsers gets as `shardrpc`: contracts, and a client over WebSocket. */
import { forbidEval } from './codec/flat/specialise.js';

// Even an attempt that is caught counts as a violation of a page's Content-Security-Policy.
forbidEval();

export * from './common.js';
export { type ConnectOptions, connect } from './browser/connect.js';
