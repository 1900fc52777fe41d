import { testCodecSizes } from './codec-properties.js';
import { KIB, MIB } from './documents.js';

testCodecSizes({ runsAt: (size) => (size <= 256 * KIB ? 100 : size <= MIB ? 20 : 3), maxItems: Infinity });
