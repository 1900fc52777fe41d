import { createServer } from 'shardrpc';
import { CLASSIC } from './classic-contract.js';
import classicHandlers from './classic-handlers.js';
import { Probe } from './contract.js';
import probeHandlers from './handlers.js';
import { serveRequests } from './requests.js';

let server;

function authenticate({ credentials }) {
  if (credentials?.password !== 'open') throw new Error('wrong password');
  return credentials.user;
}

serveRequests({
  async start({ address = '127.0.0.1:0' } = {}) {
    server = createServer({ shards: 2, authenticate });
    server.bind(Probe, probeHandlers(), { name: 'bound' });
    server.mount(Probe, new URL('./handlers.js', import.meta.url), { name: 'mounted' });
    server.bind(CLASSIC.bound, classicHandlers());
    server.mount(CLASSIC.mounted, new URL('./classic-handlers.js', import.meta.url));
    const listen = async (...args) => (await server.listen(...args)).address;
    const addresses = {
      tcp: await listen(address),
      ws: await listen('ws://127.0.0.1:0'),
      classic: await listen('127.0.0.1:0', { dialect: 'classic', allowUnauthenticated: true }),
    };
    return { addresses };
  },
  stats: () => server.stats(),
  stop: () => server.close({ timeoutMs: 200 }),
});
