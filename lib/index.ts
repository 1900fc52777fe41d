import { nodePlatform } from './codec/node-platform.js';
import { usePlatform } from './codec/platform.js';
import { useAsyncContexts } from './session/async-context.js';
import { nodeAsyncContexts } from './transport/node-async-context.js';

usePlatform(nodePlatform);
useAsyncContexts(nodeAsyncContexts);

export * from './common.js';
export { implement, type Implementation, type ShardSetup } from './contract/implementation.js';
export { connect, type ConnectOptions } from './entry/connect.js';
export {
  closeShared,
  configureShared,
  type ErrorStrategy,
  getShared,
  type SharedOptions,
} from './entry/shared.js';
export type { FailedCall } from './dispatch/error-policy.js';
export type { ServerCall, ServerInterceptor } from './dispatch/interceptors.js';
export type { AdminOptions } from './observe/admin/listener.js';
export type { AuthenticationRequest } from './server/authentication.js';
export type { AcceptOptions, Listening, ListenOptions } from './entry/listeners.js';
export type { ServerLimits, ServerOptions } from './server/options.js';
export type { MountOptions } from './entry/mounted-services.js';
export { createServer, type Server } from './entry/server.js';
export type { ServerStats } from './observe/stats.js';
export type { HttpHandler, HttpHandlerOptions } from './entry/http-handler.js';
