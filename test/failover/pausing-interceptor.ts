import { setTimeout as sleep } from 'node:timers/promises';

/** Holds a call back until it is aborted, on the server that its metadata names. */
export default async function intercept({ metadata, context, serverAddress }, next) {
  if (metadata.pauseAt === serverAddress) await sleep(60_000, undefined, { signal: context.signal });
  return next();
}
