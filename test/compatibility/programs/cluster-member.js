import { createServer } from 'shardrpc';
import { joinCluster } from 'shardrpc/cluster';
import { Ledger } from './cluster-contract.js';
import { serveRequests } from './requests.js';

let server, member;

serveRequests({
  async start({ data, options }) {
    server = createServer({ shards: 2 });
    server.mount(Ledger, new URL('./cluster-handlers.js', import.meta.url), { data });
    member = await joinCluster(server, '127.0.0.1:0', options);
    return { address: member.address };
  },
  slots: () => [...member.slots],
  stop: () => server.close({ timeoutMs: 120_000 }),
});
