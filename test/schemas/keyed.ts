import { z } from 'zod';
import { implement, method, service, t } from '../../lib/index.js';

export const Keyed = service('test.Keyed', {
  slow: method([t.string, t.string], t.array(t.string), { shardBy: 0 }),
  plain: method([t.string, t.string], t.array(t.string), { shardBy: 0 }),
});

let release;
const released = new Promise((resolve) => (release = resolve));
const started: string[] = [];

function start(_key, name) {
  if (name === 'release') release(true);
  started.push(name);
  return started;
}

export default implement(
  Keyed,
  { slow: start, plain: start },
  { schemas: { slow: [undefined, z.string().refine(() => released)] } },
);
