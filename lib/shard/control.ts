/** What the poll manager and a thread that runs handlers tell each other, apart from calls. */
import type { Packed } from '../codec/thrown.js';
import type { FailedCall } from '../dispatch/error-policy.js';
import type { IdPrefixes } from '../session/call-id.js';

/** About a client session. It arrives in order with that session's calls. */
export type SessionNotice =
  | { readonly type: 'idPrefixes'; readonly sessionId: number; readonly prefixes: IdPrefixes }
  | { readonly type: 'principal'; readonly sessionId: number; readonly principal: unknown }
  | { readonly type: 'serverAddress'; readonly sessionId: number; readonly address: string }
  | { readonly type: 'connection'; readonly sessionId: number; readonly isConnected: boolean }
  | { readonly type: 'sessionEnded'; readonly sessionId: number }
  /** A reply that gave out these references was dropped. */
  | { readonly type: 'takeBack'; readonly sessionId: number; readonly ids: readonly number[] };

/** Between the two halves of an extension. */
export interface ExtensionMessage {
  readonly type: 'extension';
  readonly body: unknown;
}

export type ToShard =
  SessionNotice | ExtensionMessage | { readonly type: 'drain' } | { readonly type: 'stop' };

export type FromShard =
  | ExtensionMessage
  /** `disposes` says whether any of its handlers have something to do when it stops. */
  | { readonly type: 'ready'; readonly threadId: number; readonly disposes?: boolean }
  | { readonly type: 'callFailed'; readonly error: Packed; readonly call: FailedCall }
  | { readonly type: 'disposeFailed'; readonly error: Packed; readonly name: string }
  /** The error is encoded as if a handler had thrown it. */
  | { readonly type: 'loadFailed'; readonly error: Uint8Array };

export type ControlMessage = ToShard | FromShard;
