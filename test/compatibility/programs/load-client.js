import { connect, method, service, t } from 'shardrpc';
import { serveRequests } from './requests.js';

const Work = service('test.Work', { step: method([t.i32, t.i32], t.i32, { proc: 2, shardBy: 0 }) });

serveRequests({
  start: () => ({}),
  /** Makes `count` calls at once on a new client, and returns each result, or its failure as text. */
  async burst(address, options, count, ...args) {
    const client = await connect(address, options);
    const work = client.get(Work);
    const calls = Array.from({ length: count }, () => work.step(...args));
    const endings = await Promise.all(
      calls.map((call) => call.catch((error) => `${error.code} ${error.outcome}`)),
    );
    await client.close();
    return endings;
  },
});
