import { channel } from 'node:diagnostics_channel';

/** `docs/observability.md` gives their messages. Check `hasSubscribers` before making one. */
export const channels = {
  callStart: channel('shardrpc:call:start'),
  callEnd: channel('shardrpc:call:end'),
  sessionBegin: channel('shardrpc:session:begin'),
  sessionEnd: channel('shardrpc:session:end'),
  shardDeath: channel('shardrpc:shard:death'),
  clientState: channel('shardrpc:client:state'),
};
