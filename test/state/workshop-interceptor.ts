import { AsyncLocalStorage } from 'node:async_hooks';

/** Has the metadata `tag` of the running call. */
export const tags = new AsyncLocalStorage();
/** The tags of this shard's calls that have begun, and how those that have ended did. */
export const intercepted = [];

export default function intercept({ metadata: { tag }, args, method }, next) {
  if (method === 'receive' || method === '(messages)') throw new Error('a message was intercepted');
  if (tag === undefined) return next();
  if (tag === 'change the key') args[0] += '!';
  intercepted.push(`${tag} began`);
  return tags.run(tag, next).then(
    (result) => (intercepted.push(`${tag} gave ${String(result)}`), result),
    (error) => {
      intercepted.push(`${tag} threw ${error.constructor.name}`);
      throw error;
    },
  );
}
