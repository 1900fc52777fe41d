import { Worker } from 'node:worker_threads';
import { messageOf } from '../../contract/errors.js';
import { threadArguments } from '../../shard/modules.js';
import { threadFiles } from '../../shard/thread-files.js';
import {
  type Claim,
  closedError,
  type Commit,
  type Query,
  type StoreConnection,
  StoreError,
  type StoreFault,
} from '../store.js';
import type { DriverName } from './driver.js';

export interface SqliteTarget {
  /** Absolute. */
  readonly path: string;
  /** Only a test chooses. */
  readonly driver?: DriverName;
}

/** What the store's thread is started with. Its first response has the store's identity. */
export interface StoreTask extends SqliteTarget {
  readonly runtimeUrl: string;
  readonly mayCreate: boolean;
}

export type StoreRequest =
  | readonly ['claim', slot: number, owner: string, isRecovery: boolean]
  | readonly ['commit', Commit]
  | readonly ['read', readonly Query[]]
  | readonly ['close'];

/** They come in the order of the requests. */
export type StoreResponse =
  { readonly value: unknown } | { readonly fault: StoreFault; readonly message: string };

/** One thread that has a SQLite store open. */
class StoreThread {
  readonly worker: Worker;
  /** Resolves to the store's identity. */
  readonly opened: Promise<unknown>;
  readonly ended: Promise<void>;
  hasEnded = false;
  private readonly waiting: ((response: StoreResponse) => void)[] = [];
  private death = 'it has exited';

  constructor(target: SqliteTarget, mayCreate: boolean) {
    const { entryUrl, runtimeUrl } = threadFiles('store');
    const workerData: StoreTask = { ...target, runtimeUrl, mayCreate };
    this.worker = new Worker(new URL(entryUrl), { workerData, execArgv: threadArguments() });
    this.opened = this.nextResponse();
    this.worker.on('message', (response: StoreResponse) => this.waiting.shift()!(response));
    this.worker.on('error', (error) => (this.death = messageOf(error)));
    this.ended = new Promise((resolve) =>
      this.worker.on('exit', () => {
        this.hasEnded = true;
        for (const respond of this.waiting.splice(0))
          respond({ fault: 'unreachable', message: `its thread has died: ${this.death}` });
        resolve();
      }),
    );
  }

  request(request: StoreRequest): Promise<unknown> {
    this.worker.postMessage(request);
    return this.nextResponse();
  }

  private nextResponse(): Promise<unknown> {
    return new Promise((resolve, reject) =>
      this.waiting.push((response) =>
        'fault' in response
          ? reject(new StoreError(response.fault, response.message))
          : resolve(response.value),
      ),
    );
  }
}

/**
 * A SQLite store on a thread of its own, so that a sync stops neither the poll manager nor a shard, and no handler can
 * kill it. If that thread dies, the next request starts another.
 */
export class ThreadConnection implements StoreConnection {
  private reopening: Promise<void> | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;

  private constructor(
    private readonly target: SqliteTarget,
    private thread: StoreThread,
    readonly id: string,
  ) {}

  static async open(target: SqliteTarget): Promise<ThreadConnection> {
    const thread = new StoreThread(target, true);
    return new ThreadConnection(target, thread, await identityOf(thread));
  }

  claim(slot: number, owner: string, isRecovery: boolean): Promise<Claim> {
    return this.request(['claim', slot, owner, isRecovery]) as Promise<Claim>;
  }

  commit(commit: Commit): Promise<void> {
    return this.request(['commit', commit]) as Promise<void>;
  }

  read(queries: readonly Query[]): Promise<unknown[]> {
    return this.request(['read', queries]) as Promise<unknown[]>;
  }

  close(): Promise<void> {
    const closeNow = (): Promise<void> => closeThread(this.thread);
    return (this.closing ??= this.reopening?.then(closeNow, closeNow) ?? closeNow());
  }

  private request(request: StoreRequest): Promise<unknown> {
    if (this.closing !== undefined) return Promise.reject(closedError());
    if (!this.thread.hasEnded) return this.thread.request(request);
    this.reopening ??= this.reopen().finally(() => (this.reopening = undefined));
    return this.reopening.then(() => this.request(request));
  }

  private async reopen(): Promise<void> {
    const thread = new StoreThread(this.target, false);
    const id = await identityOf(thread).catch((error: unknown) => {
      throw new StoreError('unreachable', `it cannot be opened again: ${messageOf(error)}`);
    });
    if (id === this.id) return void (this.thread = thread);
    await closeThread(thread);
    throw new StoreError('stale', 'its file has been replaced with another store');
  }
}

/** A thread that could not open its store ends, and has no lock left when this rejects. */
async function identityOf(thread: StoreThread): Promise<string> {
  try {
    return (await thread.opened) as string;
  } catch (error) {
    await thread.ended;
    throw error;
  }
}

async function closeThread(thread: StoreThread): Promise<void> {
  if (!thread.hasEnded) await thread.request(['close']).catch(() => {});
  await thread.ended;
}
