import { connect, method, service, t } from '../../lib/index.js';
import { clientTracing } from '../../lib/otel.js';
import { Lab } from '../fixtures/lab.js';
import { finishedSpans } from './tracing.js';

export const Front = service('test.Front', { forward: method([t.i32], t.i32), spans: method([], t.string) });

export default ({ data: address }) => ({
  async forward(value) {
    const client = await connect(address, { interceptors: [clientTracing()] });
    try {
      return await client.get(Lab).inc(value);
    } finally {
      await client.close();
    }
  },
  spans: () => JSON.stringify(finishedSpans()),
});
