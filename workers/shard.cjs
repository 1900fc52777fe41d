// The entry of a shard's thread. Piscina loads it through `require`, and does not replace a thread that fails while
// starting, so it imports nothing until it has its task. It is CommonJS, because Node aborts the whole process if a
// thread is ended while it requires an ES module.

/**
 * @param {import('../lib/shard/task.js', { with: { 'resolution-mode': 'import' } }).ShardTask} task
 * @returns {Promise<void>}
 */
module.exports = async function run(task) {
  if (task.typescriptUrl !== undefined)
    await (await import('./typescript.js')).loadTypeScript(task.typescriptUrl);
  /** @type {unknown} */
  const runtime = await import(task.runtimeUrl);
  await /** @type {{ runShard(own: typeof task): Promise<void> }} */ (runtime).runShard(task);
};
