import { connectCluster, joinCluster } from '../../lib/cluster.js';
import { method, service, t } from '../../lib/index.js';
import { newServer, until } from '../support/harness.js';

export const Post = service('test.Post', {
  /** Returns the name of the server. */
  visit: method([t.string], t.string, { shardBy: 0, context: true }),
  name: method([], t.string),
});

/** A member in this process that has `Post` bound. `log` has its messages. */
export async function newMember(test, name, options, handlers = {}, serverOptions = {}) {
  const log = [];
  const write = (_fields, message) => log.push(message);
  const server = newServer(test, {
    logger: { debug() {}, info: write, warn: write, error: write },
    ...serverOptions,
  });
  server.bind(Post, { visit: () => name, name: () => name, ...handlers });
  const member = await joinCluster(server, '127.0.0.1:0', { slots: 4, ...options });
  return { server, member, log, has: (count) => until(() => member.slots.length === count) };
}

export async function newClusterClient(test, options) {
  const client = await connectCluster(options);
  test.after(() => client.close());
  return client;
}
