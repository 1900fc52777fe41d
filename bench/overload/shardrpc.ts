import { connect, RpcError } from 'shardrpc';
import { Bench } from '../suite/peers/shardrpc-handlers.js';
import { type Setup, shardrpc } from '../suite/peers/shardrpc.js';
import type { Subject } from './subject.js';

export function shardrpcWith(setup: Setup): Subject {
  return {
    serve: async () => (await shardrpc(setup)).serve(),
    connect: async (port, timeoutMs) => (await connect(`127.0.0.1:${port}`, { timeoutMs })).get(Bench),
    isRefusal: (error) =>
      error instanceof RpcError && error.code === 'OVERLOADED' && error.outcome === 'not-executed',
  };
}
