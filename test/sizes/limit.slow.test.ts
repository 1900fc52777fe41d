import { KIB } from './documents.js';
import { testFrameLimit } from './limit-properties.js';

for (const place of ['bind', 'mount']) {
  for (const maxFrameBytes of [4 * KIB, 64 * KIB + 1]) {
    for (const limited of [['server', 'client'], ['server'], ['client']])
      testFrameLimit(place, maxFrameBytes, limited, 8);
  }
}
