import { setTimeout as sleep } from 'node:timers/promises';
import { implement } from 'shardrpc';
import { RpcTest } from './contract.js';

// `| 0` wraps at 32 bits, as an int does.
export default implement(RpcTest, {
  concat: (a, b) => Buffer.concat([a, b]),
  fast: (a) => (a + 1) | 0,
  slow: (a) => sleep(Math.random() * 5, (a + 2) | 0),
  bigReply: (length) => 'x'.repeat(length),
  scalars: () => 0xfedcba9876543210n,
  lengths: (texts) => new Map(texts.map((text) => [text, Buffer.byteLength(text)])),
  status: () => ({ status: 3, value: 7 }),
});
