import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { compute } from '../suite/handlers.js';
import type { Subject } from './subject.js';

type Task = { seed: number; steps: number };
type Result = { value: number };
type Unary = (
  task: Task,
  options: grpc.CallOptions,
  done: (error: Error | null, result: Result) => void,
) => void;

const definition = loadSync(fileURLToPath(new URL('./work.proto', import.meta.url)), { defaults: true });
const Work = grpc.loadPackageDefinition(definition).Work as grpc.ServiceClientConstructor;

// By default all clients would share one connection, and would take it through a proxy that the environment names.
const OWN_CONNECTION = { 'grpc.use_local_subchannel_pool': 1, 'grpc.enable_http_proxy': 0 };

const handler: grpc.handleUnaryCall<Task, Result> = ({ request }, reply) =>
  reply(null, { value: compute(request.seed, request.steps) });

export const grpcJs: Subject = {
  serve() {
    const server = new grpc.Server();
    server.addService(Work.service, { compute: handler });
    return promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  },

  async connect(port, deadlineMs) {
    const client = new Work(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), OWN_CONNECTION);
    await promisify(client.waitForReady.bind(client))(Date.now() + 30_000);
    const call = promisify((client.compute as Unary).bind(client));
    return {
      compute: async (seed, steps) =>
        (await call({ seed, steps }, { deadline: Date.now() + deadlineMs })).value,
    };
  },

  isRefusal: (error) => (error as grpc.ServiceError).code === grpc.status.RESOURCE_EXHAUSTED,
};
