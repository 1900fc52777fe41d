import type { IAuthenticateResponse, IDuplexStream } from 'etcd3';
import { messageOf } from '../contract/errors.js';
import { type Channels, type Etcd3Module, openChannels } from './etcd-channels.js';
import type { HostSettings } from './etcd-options.js';

type Service = 'Auth' | 'KV' | 'Lease' | 'Watch';

export interface Limits {
  /** On the clock of `Date.now`, as gRPC has it. */
  readonly deadline?: number;
  readonly signal?: AbortSignal;
}

/** Starts a call with `invoke`, which adds the metadata and the deadline after `before`. Returns what ends the call. */
type Starter<Result> = (
  invoke: <Call>(before: unknown[], after: unknown[]) => Call,
  resolve: (result: Result) => void,
  reject: (error: unknown) => void,
) => () => void;

/** etcd turned down a request on a stream. Early 3.4 says "permission denied" even if the token is only stale. */
export class Refusal extends Error {}

const LOGIN_MS = 3000;
// Each change to a user or a role makes every JWT stale, and such changes come in runs.
const MAX_LOGINS = 3;
const STALE_TOKEN = /invalid auth token|revision (of auth store|in header) is old|user name is empty/;

/** One etcd node. It logs in when it has no token, or a stale one. */
export class EtcdHost {
  private token: Promise<string> | undefined;
  private readonly cancellers = new Set<() => void>();
  private closed = false;

  private constructor(
    private readonly etcd3: Etcd3Module,
    private readonly channels: Channels,
    private readonly auth: HostSettings['auth'],
  ) {}

  static async open(etcd3: Etcd3Module, settings: HostSettings): Promise<EtcdHost> {
    return new EtcdHost(etcd3, await openChannels(etcd3, settings), settings.auth);
  }

  request<Response>(service: Service, method: string, request: object, limits: Limits): Promise<Response> {
    return this.withToken((token) => this.call(service, method, token, limits, unary<Response>(request)));
  }

  /** Sends one request on a stream, and reads responses for as long as `onResponse` returns true. */
  exchange<Response>(
    service: Service,
    method: string,
    request: object,
    limits: Limits,
    onResponse: (response: Response) => boolean,
  ): Promise<void> {
    return this.withToken((token) =>
      this.call(service, method, token, limits, streaming(request, onResponse)),
    );
  }

  /** Whether the error is this node's or its connection's, and not etcd's answer to the request. */
  isFailure(error: unknown): boolean {
    return error instanceof Error && this.etcd3.isRecoverableError(error);
  }

  close(): void {
    this.closed = true;
    for (const cancel of this.cancellers) cancel();
    this.channels.close();
  }

  private async withToken<Result>(task: (token: string | undefined) => Promise<Result>): Promise<Result> {
    if (!this.auth) return task(undefined);
    for (let logins = 0; ;) {
      if (this.token === undefined) logins++;
      const token = (this.token ??= this.logIn(this.auth));
      let loggedIn = false;
      try {
        const value = await token;
        loggedIn = true;
        return await task(value);
      } catch (error) {
        const stale = error instanceof Refusal || STALE_TOKEN.test(messageOf(error));
        // Calls that fail together share the next login.
        if ((stale || !loggedIn) && this.token === token) this.token = undefined;
        if (!stale || logins === MAX_LOGINS) throw error;
      }
    }
  }

  private async logIn({ username, password }: NonNullable<HostSettings['auth']>): Promise<string> {
    const start = unary<IAuthenticateResponse>({ name: username, password });
    return (await this.call('Auth', 'authenticate', undefined, { deadline: Date.now() + LOGIN_MS }, start))
      .token;
  }

  private async call<Result>(
    service: Service,
    method: string,
    token: string | undefined,
    { deadline, signal }: Limits,
    start: Starter<Result>,
  ): Promise<Result> {
    const isUnwanted = (): boolean => this.closed || signal?.aborted === true;
    let result: Result | undefined;
    if (!isUnwanted())
      result = await this.channels.withConnection(service, ({ client, metadata }) => {
        if (isUnwanted()) return undefined;
        if (token !== undefined) metadata.set('token', token);
        const methods = client as unknown as Record<string, (...args: unknown[]) => never>;
        return this.untilCancelled(
          start,
          (before, after) => methods[method](...before, metadata, { deadline }, ...after),
          signal,
        );
      });
    if (this.closed) throw new Error('the connection to etcd is closed');
    signal?.throwIfAborted();
    return result as Result;
  }

  /** A call that is cancelled resolves, because `etcd3` would take an error for a failure of the connection. */
  private async untilCancelled<Result>(
    start: Starter<Result>,
    invoke: Parameters<Starter<Result>>[0],
    signal: AbortSignal | undefined,
  ): Promise<Result | undefined> {
    let cancel!: () => void;
    let end: (() => void) | undefined;
    try {
      return await new Promise<Result | undefined>((resolve, reject) => {
        cancel = () => resolve(undefined);
        this.cancellers.add(cancel);
        signal?.addEventListener('abort', cancel);
        end = start(invoke, resolve, reject);
      });
    } finally {
      this.cancellers.delete(cancel);
      signal?.removeEventListener('abort', cancel);
      end?.();
    }
  }
}

function unary<Response>(request: object): Starter<Response> {
  return (invoke, resolve, reject) => {
    const onAnswer = (error: Error | null, response: Response): void =>
      error ? reject(error) : resolve(response);
    const call = invoke<{ cancel(): void }>([request], [onAnswer]);
    return () => call.cancel();
  };
}

function streaming<Response>(request: object, onResponse: (response: Response) => boolean): Starter<void> {
  return (invoke, resolve, reject) => {
    const stream = invoke<IDuplexStream<object, Response>>([], []);
    let reading = true;
    stream.on('error', reject).on('end', () => reject(new Error('etcd ended the stream')));
    stream.on('data', (response) => {
      try {
        reading &&= onResponse(response);
        if (!reading) resolve();
      } catch (error) {
        reading = false;
        reject(error);
      }
    });
    stream.write(request);
    return () => {
      reading = false;
      stream.end();
      stream.cancel();
    };
  };
}
