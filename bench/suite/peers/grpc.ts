import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import type { Order, Peer } from '../api.js';
import { inc } from '../handlers.js';

const definition = loadSync(fileURLToPath(new URL('./bench.proto', import.meta.url)), { defaults: true });
const Bench = grpc.loadPackageDefinition(definition).Bench as grpc.ServiceClientConstructor;

// Without the bookkeeping that can be turned off, with room for large messages, and with a connection for each client.
const OPTIONS = {
  'grpc.enable_channelz': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_http_proxy': 0,
  'grpc.use_local_subchannel_pool': 1,
  'grpc-node.flow_control_window': 16 * 1024 * 1024,
};

type Handler<T> = grpc.handleUnaryCall<T, T>;
type Unary<T> = (request: T, callback: (error: Error | null, reply: T) => void) => void;

const same: Handler<unknown> = ({ request }, reply) => reply(null, request);
const increment: Handler<{ value: number }> = ({ request }, reply) =>
  reply(null, { value: inc(request.value) });

export const grpcJs: Peer = {
  serve() {
    const server = new grpc.Server(OPTIONS);
    server.addService(Bench.service, { inc: increment, echo: same, order: same, bytes: same });
    return promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  },

  async connect(port) {
    const client = new Bench(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), OPTIONS);
    await promisify(client.waitForReady.bind(client))(Date.now() + 30_000);
    const unary = <T>(name: string): ((request: T) => Promise<T>) =>
      promisify((client[name] as Unary<T>).bind(client));
    const boxed = <T>(name: string): ((value: T) => Promise<T>) => {
      const call = unary<{ value: T }>(name);
      return async (value) => (await call({ value })).value;
    };
    return {
      inc: boxed<number>('inc'),
      echo: boxed<string>('echo'),
      bytes: boxed<Uint8Array>('bytes'),
      order: unary<Order>('order'),
    };
  },
};
