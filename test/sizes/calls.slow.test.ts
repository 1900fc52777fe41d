import { testCallSizes } from './call-properties.js';
import { KIB, MIB } from './documents.js';

const effort = { runs: 4, denseBytes: 512 * KIB, stepBytes: 1, mixedBytes: Infinity, maxItems: 5000 };

for (const place of ['bind', 'mount']) {
  testCallSizes(place, effort);
  testCallSizes(place, effort, { address: 'ws://127.0.0.1:0/rpc', dialects: ['native'] });
  testCallSizes(place, effort, { lossy: 5, limits: { maxFrameBytes: MIB } });
  for (const maxFrameBytes of [4 * KIB, 64 * KIB, 200_001])
    testCallSizes(place, effort, { limits: { maxFrameBytes } });
}
