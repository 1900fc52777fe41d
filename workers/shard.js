// The entry of a shard's thread. It is JavaScript, and imports nothing until it has its task, because Piscina
// loads it through `require` and does not replace a thread that fails while starting.

/** @param {string} url */
async function loadTypeScript(url) {
  try {
    const [esm, cjs] = await Promise.all([import('tsx/esm/api'), import('tsx/cjs/api')]);
    esm.register();
    cjs.register();
  } catch (cause) {
    if (/** @type {NodeJS.ErrnoException} */ (cause).code !== 'ERR_MODULE_NOT_FOUND') throw cause;
    if (/** @type {{ typescript?: unknown }} */ (process.features).typescript) return;
    throw new Error(`${url} is TypeScript, which a shard loads through tsx. Install it: npm install tsx`, {
      cause,
    });
  }
}

/**
 * @param {import('../lib/shard/thread.js').ShardTask} task
 * @returns {Promise<void>}
 */
export default async function run(task) {
  if (task.typescriptUrl !== undefined) await loadTypeScript(task.typescriptUrl);
  /** @type {unknown} */
  const runtime = await import(task.runtimeUrl);
  await /** @type {typeof import('../lib/shard/thread.js')} */ (runtime).runShard(task);
}
