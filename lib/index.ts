import { nodePlatform } from './codec/node-platform.js';
import { usePlatform } from './codec/platform.js';

usePlatform(nodePlatform);

export * from './common.js';
export { connect, type ConnectOptions } from './client/connect.js';
export {
  closeShared,
  configureShared,
  type ErrorStrategy,
  getShared,
  type SharedOptions,
} from './client/shared.js';
export type { ServerCall, ServerInterceptor } from './dispatch/interceptors.js';
export type { AdminOptions } from './server/admin/listener.js';
export type { AuthenticationRequest } from './server/authentication.js';
export type { AcceptOptions, ListenOptions } from './server/entrances.js';
export type { ServerLimits, ServerOptions } from './server/options.js';
export { createServer, type MountOptions, type Server, type ShardSetup } from './server/server.js';
export type { ServerStats } from './server/stats.js';
