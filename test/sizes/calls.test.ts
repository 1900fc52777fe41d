import { testCallSizes } from './call-properties.js';
import { KIB, MIB } from './documents.js';
import { testFrameLimit } from './limit-properties.js';

const effort = { runs: 1, denseBytes: 256 * KIB, stepBytes: 8, mixedBytes: MIB, maxItems: 100 };

testCallSizes('bind', effort);
testCallSizes('mount', effort);
testFrameLimit('bind', 4 * KIB, ['server', 'client'], 64);
