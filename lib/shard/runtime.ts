import { setMaxListeners } from 'node:events';
import { RpcError } from '../contract/errors.js';
import type { Directory } from '../dispatch/directory.js';
import { Dispatcher, type DispatchListener, type DispatchSettings } from '../dispatch/dispatcher.js';
import type { ServerInterceptor } from '../dispatch/interceptors.js';
import { type CallbackChannel, RemotePeers } from '../objects/remote-peers.js';
import { asyncContexts, noAsyncContexts } from '../session/async-context.js';
import type { SharedLimits } from '../session/settings.js';
import { MAIN_THREAD } from '../session/threads.js';
import type { ExtensionMessage, SessionNotice } from './control.js';
import type { ThreadExtension, ThreadFeature } from './extension.js';

export interface RuntimeSettings extends Omit<DispatchSettings, 'asyncContexts' | 'draining'> {
  /** Whether each call has an async context of its own. */
  readonly asyncContext: boolean;
  readonly limits: SharedLimits;
  /** See `threads.ts`. */
  readonly thread: number;
  readonly interceptors: readonly ServerInterceptor[];
  readonly referenceCounts: Int32Array;
  /** The objects that are bound on this thread. */
  readonly directory: Directory<unknown> | undefined;
}

/** What each thread of a server has in order to run handlers, a shard's and the poll manager's alike. */
export class HandlerRuntime {
  readonly dispatcher: Dispatcher;
  readonly peers: RemotePeers;
  private readonly draining = new AbortController();
  private extension: ThreadFeature | undefined = undefined;

  constructor(settings: RuntimeSettings, listener: DispatchListener, callbacks: CallbackChannel) {
    const peers = (this.peers = new RemotePeers(settings, callbacks));
    const draining = this.draining.signal;
    // Every call of this thread may listen to it.
    setMaxListeners(0, draining);
    const own = {
      ...settings,
      draining,
      asyncContexts: settings.asyncContext ? asyncContexts : noAsyncContexts,
    };
    this.dispatcher = new Dispatcher(own, listener, (sessionId) => peers.of(sessionId));
  }

  get extensionIsBusy(): boolean {
    return this.extension?.busy === true;
  }

  extend(extension: ThreadFeature | ThreadExtension): void {
    this.extension = extension;
    if ('around' in extension) this.dispatcher.use(extension);
  }

  /** Tells the handlers that the server has begun to close. */
  drain(): void {
    const reason = new RpcError('UNAVAILABLE', 'executed', 'the server is shutting down');
    // Every call shares the signal, so its listeners must not see the context of whoever closes the server.
    asyncContexts.root.run(() => this.draining.abort(reason));
  }

  receive(message: SessionNotice | ExtensionMessage): void {
    switch (message.type) {
      case 'idPrefixes':
        return this.peers.of(message.sessionId).useIdPrefixes(message.prefixes);
      case 'principal':
        this.peers.of(message.sessionId).principal = message.principal;
        return;
      case 'serverAddress':
        this.peers.of(message.sessionId).serverAddress = message.address;
        return;
      case 'connection':
        return this.peers.of(message.sessionId).setConnected(message.isConnected);
      case 'takeBack':
        return this.peers.of(message.sessionId).takeBack(message.ids, MAIN_THREAD);
      case 'sessionEnded':
        this.extension?.sessionEnded(message.sessionId);
        return this.peers.sessionEnded(message.sessionId);
      case 'extension':
        return this.extension?.onMessage(message.body);
    }
  }
}
