// A server in a process of its own. Its argument is JSON.
import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { createServer } from '../../lib/index.js';
import { Control, Rig } from './rig.js';
import rig from './rig-handlers.js';

const { folder, address = 0, mounted = false, options } = JSON.parse(process.argv[2]);
const log = (...parts) => console.log(parts.find((part) => typeof part === 'string'));
const logger = { debug() {}, info() {}, warn: log, error: log };
const server = createServer({ shards: 1, logger, ...options });
if (mounted) server.mount(Rig, new URL('./rig-handlers.ts', import.meta.url), { data: folder });
else server.bind(Rig, rig({ data: folder }));

const descriptors = [];
server.bind(Control, {
  stats: () => JSON.stringify(server.stats()),
  takeDescriptors() {
    try {
      while (descriptors.length < 1000) descriptors.push(openSync(devNull, 'r'));
      return 'no limit';
    } catch (error) {
      return error.code;
    }
  },
  freeDescriptors: () => descriptors.splice(0).forEach((descriptor) => closeSync(descriptor)),
});
console.log(`listening on ${(await server.listen(address)).address}`);
process.stdin.resume().on('end', () => process.exit());
