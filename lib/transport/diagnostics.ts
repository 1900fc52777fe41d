import { channel } from 'node:diagnostics_channel';

/**
 * The library's diagnostics channels, described in `docs/guides/observability.md`.
 * Check `hasSubscribers` before building a message.
 */
export const channels = {
  callStart: channel('shardrpc:call:start'),
  callEnd: channel('shardrpc:call:end'),
  sessionBegin: channel('shardrpc:session:begin'),
  sessionEnd: channel('shardrpc:session:end'),
  shardDeath: channel('shardrpc:shard:death'),
  clientState: channel('shardrpc:client:state'),
};
