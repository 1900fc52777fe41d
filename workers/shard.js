// The entry of a shard's thread. It is JavaScript, and imports none of the library until it has its task, because Piscina
// loads it through `require` and does not replace a thread that fails while starting.
import { loadTypeScript } from './typescript.js';

/**
 * @param {import('../lib/shard/task.js').ShardTask} task
 * @returns {Promise<void>}
 */
export default async function run(task) {
  if (task.typescriptUrl !== undefined) await loadTypeScript(task.typescriptUrl);
  /** @type {unknown} */
  const runtime = await import(task.runtimeUrl);
  await /** @type {typeof import('../lib/entry/shard-thread.js')} */ (runtime).runShard(task);
}
