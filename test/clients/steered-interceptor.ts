import { once } from 'node:events';
import { RpcError } from '../../lib/index.js';
import { QuotaError } from '../fixtures/lab.js';

let lateNext, outwaited;

/** What a server's interceptor can do. The caller's metadata chooses. */
const ACTS = {
  describe: ({ service, method, object, args, context }) =>
    refuse(new Error(JSON.stringify([service, method, object ?? null, args, context.shard ?? null]))),
  async change(call, next) {
    call.args = [call.args[0] * 10];
    return -(await next());
  },
  answer: () => 99,
  refuse: () => refuse(new QuotaError(3)),
  deny: () => refuse(new RpcError('UNAUTHENTICATED', 'executed', 'who are you?')),
  regret: async (_, next) => (await next(), refuse(new QuotaError(4))),
  recover: (_, next) => next().catch((error) => error.limit),
  twice: async (_, next) => (await next(), next()),
  forget: (_, next) => (next(), 0),
  keep: (_, next) => ((lateNext = next), 0),
  useKept: () => lateNext(),
  outwait: ({ context }, next) => (outwaited = once(context.signal, 'abort').then(next)),
  outwaited: () => outwaited,
};

function refuse(error) {
  throw error;
}

export default (call, next) => (ACTS[call.metadata.act] ?? next)(call, next);
