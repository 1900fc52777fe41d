/** The names that a sample may use without declaring them. A sample's own declaration hides the one here. */
import type * as http from 'node:http';
import type * as timers from 'node:timers/promises';
import type { SpanExporter } from '@opentelemetry/sdk-trace-node';
import type * as rpc from 'shardrpc';
import type * as otel from 'shardrpc/otel';
import type * as ws from 'ws';
import type * as audio from '../../../examples/player/audio-player.js';
import type * as contracts from './contracts.js';

declare global {
  const clientTracing: typeof otel.clientTracing;
  const configureShared: typeof rpc.configureShared;
  const connect: typeof rpc.connect;
  const createServer: typeof rpc.createServer;
  const getShared: typeof rpc.getShared;
  const implement: typeof rpc.implement;
  const method: typeof rpc.method;
  const RpcError: typeof rpc.RpcError;
  const service: typeof rpc.service;
  const t: typeof rpc.t;
  const withOptions: typeof rpc.withOptions;
  type Handlers<S extends rpc.Service> = rpc.Handlers<S>;
  type ServerInterceptor = rpc.ServerInterceptor;
  type Service = rpc.Service;
  type Type<Value = unknown, Input = Value, Served = Value> = rpc.Type<Value, Input, Served>;

  const pino: typeof import('pino').pino;
  const sleep: typeof timers.setTimeout;
  const WebSocketServer: typeof ws.WebSocketServer;

  const Counter: typeof contracts.Counter;
  const Display: typeof contracts.Display;
  const Player: typeof contracts.Player;
  const Store: typeof contracts.Store;
  const counter: rpc.Stub<typeof contracts.Counter>;
  const factory: rpc.Stub<typeof contracts.Factory>;
  const logs: rpc.Stub<typeof contracts.Logs>;

  const address: string;
  const client: rpc.Client;
  const context: rpc.CallContext;
  const server: rpc.Server;
  const exporter: SpanExporter;
  const httpServer: http.Server;

  const AudioPlayer: typeof audio.AudioPlayer;
  const Screen: new () => { show(text: string): void };
  const listeners: Set<(text: string) => Promise<void>>;
  function linesOf(file: string): AsyncIterable<string>;

  interface User {
    id: string;
    roles: string[];
  }
  const ca: Buffer, cert: Buffer, key: Buffer, ownCert: Buffer, ownKey: Buffer;
  const token: string;
  function authenticate(request: rpc.AuthenticationRequest): Promise<User | undefined>;
  function freshToken(): Promise<string>;
  function isValid(token: string | undefined): boolean;
  function userOfToken(token: string): Promise<User | undefined>;
}
