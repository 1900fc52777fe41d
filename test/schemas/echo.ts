import { method, service, t } from '../../lib/index.js';
import { SAMPLES } from './samples.js';

const byName = (make) =>
  Object.fromEntries(Object.entries(SAMPLES).map(([name, [schema]]) => [name, make(schema)]));

export const SchemaEcho = service(
  'SchemaEcho',
  byName((schema) => method([t.schema(schema)], t.schema(schema), { names: ['value'], readonly: true })),
);
export const schemaEcho = byName(() => (value) => value);
