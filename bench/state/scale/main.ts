/** Whether a stateful server stays bounded, as its keys grow in number and as time passes. */
import { join } from 'node:path';
import { runCommand } from '../../command.js';
import { describeMachine } from '../../machine.js';
import { decimal, whole } from '../../table.js';
import { MIB } from '../contract.js';
import { temporaryFolder } from '../folder.js';
import { HELP, type Options, readOptions } from './options.js';
import { measureSizes, reportSizes } from './sizes.js';
import { measureSteady, reportSteady } from './steady.js';

async function run(options: Options): Promise<void> {
  const { parts, cacheBytes, keys, minutes, maxPerSecond } = options;
  const folder = temporaryFolder(options.folder);
  console.log(`${describeMachine()}. sqlite(), one shard, and a cache of ${decimal(cacheBytes / MIB)} MiB.`);
  if (parts.includes('sizes')) {
    console.log('\nEach key has a state, and a timer that is due in a year.\n');
    console.log(reportSizes(await measureSizes(join(folder, 'sizes.db'), options)));
  }
  if (parts.includes('steady')) {
    const cap = maxPerSecond < Infinity ? `, at most ${whole(maxPerSecond)} a second` : '';
    console.log(
      `\nCalls on ${whole(keys)} keys for ${minutes} min${cap}. Each sends a message to another key.\n`,
    );
    console.log(reportSteady(await measureSteady(join(folder, 'steady.db'), options), minutes));
  }
}

await runCommand(readOptions, HELP, run);
