/** `shardrpc/sync`: calls that block, for scripts and for code that cannot await. */
import './index.js';

export { connectSync, type SyncOptions } from './entry/connect-sync.js';
export {
  type NonBlocking,
  type PendingCall,
  type SyncClient,
  type SyncStub,
  withoutBlocking,
} from './client/sync/client.js';
