let registered = false;

/**
 * Lets this thread import TypeScript.
 * @param {string} url A module that needs it, for the error message.
 * @returns {Promise<void>}
 */
export async function loadTypeScript(url) {
  if (registered) return;
  try {
    const [esm, cjs] = await Promise.all([import('tsx/esm/api'), import('tsx/cjs/api')]);
    esm.register();
    cjs.register();
    registered = true;
  } catch (cause) {
    if (/** @type {NodeJS.ErrnoException} */ (cause).code !== 'ERR_MODULE_NOT_FOUND') throw cause;
    if (/** @type {{ typescript?: unknown }} */ (process.features).typescript) return;
    throw new Error(`${url} is TypeScript, which a shard loads through tsx. Install it: npm install tsx`, {
      cause,
    });
  }
}
