import assert from 'node:assert/strict';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { newServer } from '../support/harness.js';

/** Server options for a test whose handlers fail. */
export const QUIET = { logger: { error() {}, warn() {}, info() {}, debug() {} } };

/** Binds each `[contract, handlers, name?]`, and listens. `base` has no `/` at its end. */
export async function serveHttp(test, objects, options = {}) {
  const server = newServer(test, { shards: 1, ...options });
  for (const [contract, handlers, name] of objects) server.bind(contract, handlers, { name });
  const { address } = await server.listen('http://127.0.0.1:0/api');
  return { server, base: address.replace(/\/$/, '') };
}

export async function documentAt(base, headers = {}) {
  const response = await fetch(`${base}/openapi.json`, { headers });
  assert.equal(response.status, 200);
  return response.json();
}

/** Handlers that are never called. */
export const idle = (contract) =>
  Object.fromEntries(Object.keys(contract.methods).map((name) => [name, () => {}]));

/** A copy in which an object may have only the properties that its schema lists. */
function closed(schema) {
  if (typeof schema !== 'object' || schema === null) return schema;
  if (Array.isArray(schema)) return schema.map(closed);
  const copy = Object.fromEntries(Object.entries(schema).map(([key, part]) => [key, closed(part)]));
  return copy.type === 'object' && copy.properties ? { additionalProperties: false, ...copy } : copy;
}

/** Returns a function that says why a value does not fit a schema of this document, if it does not. */
export function misfitIn({ components }) {
  const ajv = new Ajv2020({
    strict: false,
    validateFormats: false,
    ownProperties: true,
    validateSchema: false,
  });
  return (schema, value) => {
    const validate = ajv.compile(closed({ ...schema, components }));
    return validate(value) ? undefined : ajv.errorsText(validate.errors);
  };
}

/** Asserts that the operation lists the response's status and media type, and that its body fits. */
export async function assertFits(document, { responses }, response) {
  const { status, headers } = response;
  const text = await response.text();
  const listed = responses[status] ?? responses[`${String(status)[0]}XX`];
  assert(listed !== undefined, `${status} is not listed`);
  if (status === 204) return;
  const type = headers.get('content-type');
  for (const json of type === 'application/jsonl' ? text.split('\n').slice(0, -1) : [text])
    assert.equal(misfitIn(document)(listed.content[type].schema, JSON.parse(json)), undefined, json);
}
