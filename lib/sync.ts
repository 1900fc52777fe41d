/** `shardrpc/sync`: calls that block, for scripts and for code that cannot await. */
import './index.js';

export {
  connectSync,
  type NonBlocking,
  type PendingCall,
  type SyncClient,
  type SyncOptions,
  type SyncStub,
  withoutBlocking,
} from './client/sync/client.js';
