/** The public names that Node and browsers have alike. */
export type { Client, ClientStats } from './client/client.js';
export type { ClientState } from './client/state.js';
export type { ClientLimits } from './client/options.js';
export { callIdOf, type Outcome, outcomeOf, RpcError, type RpcErrorCode } from './contract/errors.js';
export type { Issue } from './contract/issues.js';
export type { CallbackType, Ref, Referent, RefType, Stream } from './contract/references.js';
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
export type { Infer, JsonValue, Type } from './contract/shape.js';
export { type OptionalType, type SchemaType, t } from './contract/types.js';
export type { f32, f64, i8, i16, i32, i64, u8, u16, u32, u64 } from './contract/widths.js';
export type { ClientCall, ClientInterceptor } from './dispatch/interceptors.js';
export { fromRef, release, toRef } from './objects/conversions.js';
export { onLastRelease, unbind } from './objects/owners.js';
export { type CallOptions, withOptions } from './dispatch/stub.js';
export type { Logger } from './session/log.js';
