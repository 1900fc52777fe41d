import { createServer } from 'shardrpc';
import { serveRequests } from './requests.js';

let server;

serveRequests({
  /** Mounts the generated module of each group `demo.NAME` in `folder`. */
  async start({ folder, names }) {
    server = createServer({ shards: 1 });
    for (const name of names) {
      const urlOf = (file) => new URL(`${folder}/demo.${name}/${file}`, import.meta.url);
      server.mount((await import(urlOf('contract.ts')))[name], urlOf('server.ts'));
    }
    return server.listen('127.0.0.1:0');
  },
  stop: () => server.close({ timeoutMs: 200 }),
});
