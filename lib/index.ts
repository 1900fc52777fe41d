import { nodePlatform } from './codec/node-platform.js';
import { usePlatform } from './codec/platform.js';

usePlatform(nodePlatform);

export { type Outcome, outcomeOf, RpcError, type RpcErrorCode } from './contract/errors.js';
export {
  type CallContext,
  type Handlers,
  type Method,
  method,
  type MethodOptions,
  type Peer,
  type Service,
  service,
  type Stub,
} from './contract/service.js';
export type { Type } from './contract/shape.js';
export { type Infer, type OptionalType, t } from './contract/types.js';
export { type CallOptions, withOptions } from './dispatch/stub.js';
export type { Logger } from './protocol/log.js';
export type { ServerLimits, ServerOptions } from './server/options.js';
export {
  createServer,
  type ListenOptions,
  type MountOptions,
  type Server,
  type ShardSetup,
} from './server/server.js';
export type { ServerStats } from './server/stats.js';
export type { Client } from './client/client.js';
export { connect } from './client/connect.js';
export type { ClientLimits, ConnectOptions } from './client/options.js';
