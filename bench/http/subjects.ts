/** One small call, served in each way. Every subject checks the arguments, and answers with JSON. */
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { initTRPC } from '@trpc/server';
import { createHTTPServer } from '@trpc/server/adapters/standalone';
import fastify from 'fastify';
import { createServer, type ListenOptions, method, service, t } from 'shardrpc';

export interface Subject {
  readonly label: string;
  /** The reply to `REQUEST`. */
  readonly reply: string;
  /** Resolves to the URL of the call. */
  serve(): Promise<string>;
}

export const REQUEST = '{"a":20,"b":22}';
const REPLY = '{"sum":42}';

const Adder = service('bench.Adder', {
  add: method([t.i32, t.i32], t.struct({ sum: t.i32 }), { names: ['a', 'b'] }),
});

async function serveShardrpc(webSocketPackage: ListenOptions['webSocketPackage']): Promise<string> {
  const server = createServer();
  server.bind(Adder, { add: (a, b) => ({ sum: a + b }) });
  const { address } = await server.listen('http://127.0.0.1:0', { webSocketPackage });
  return `${address}/bench.Adder/add`;
}

async function serveFastify(): Promise<string> {
  const integers = (...names: string[]): object => ({
    type: 'object',
    required: names,
    additionalProperties: false,
    properties: Object.fromEntries(names.map((name) => [name, { type: 'integer' }])),
  });
  const schema = { body: integers('a', 'b'), response: { 200: integers('sum') } };
  const app = fastify().post<{ Body: { a: number; b: number } }>('/add', { schema }, ({ body }, reply) => {
    void reply.send({ sum: body.a + body.b });
  });
  return `${await app.listen({ host: '127.0.0.1', port: 0 })}/add`;
}

async function serveTrpc(): Promise<string> {
  const trpc = initTRPC.create();
  // A function costs less than a schema library would.
  const pair = (input: unknown): { a: number; b: number } => {
    const { a, b } = input as { a: number; b: number };
    if (!Number.isInteger(a) || !Number.isInteger(b)) throw new TypeError('a and b must be integers');
    return { a, b };
  };
  const add = trpc.procedure.input(pair).mutation(({ input }) => ({ sum: input.a + input.b }));
  const server = createHTTPServer({ router: trpc.router({ add }) });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/add`;
}

export const SUBJECTS = {
  node: { label: 'shardrpc on node:http', reply: REPLY, serve: () => serveShardrpc('ws') },
  uws: { label: 'shardrpc on uWebSockets.js', reply: REPLY, serve: () => serveShardrpc('uWebSockets.js') },
  fastify: { label: 'Fastify with schemas', reply: REPLY, serve: serveFastify },
  trpc: { label: 'tRPC', reply: `{"result":{"data":${REPLY}}}`, serve: serveTrpc },
} satisfies Record<string, Subject>;

export type SubjectName = keyof typeof SUBJECTS;
