import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ByteBuffer } from 'flatbuffers';
import { writeSchema } from '../../lib/codegen/write/schema.js';
import { t } from '../../lib/index.js';
import { argumentsOf, encode } from '../codec/payloads.js';

function schemaOf(count, type) {
  const members = Array.from({ length: count }, (_, at) => ({ name: `f${at}`, type }));
  const methods = [
    { name: 'get', params: [], options: {}, result: { kind: 'struct', name: 'Wide', members } },
  ];
  return writeSchema({ name: 'demo', services: [{ name: 'Demo', serviceName: 'demo', methods }] });
}

test('the schema refuses a table over 32 KiB', () => {
  const double = { kind: 'f64' };
  assert.match(schemaOf(4095, double), /f4094: double;/);
  assert.match(schemaOf(4200, { kind: 'string' }), /f4199: string \(required\);/);
  for (const type of [double, { kind: 'date' }, { kind: 'optional', item: { kind: 'i64' } }])
    assert.throws(() => schemaOf(4096, type), /The table Wide takes 32772 bytes.* only 32768/);
});

test('the official reader reaches the last field of the largest table that the schema allows', () => {
  const values = Array.from({ length: 4095 }, (_, at) => at);
  const buffer = new ByteBuffer(encode(argumentsOf(...values.map(() => t.f64)), values));
  const table = buffer.__indirect(0);
  assert.equal(buffer.readFloat64(table + buffer.__offset(table, 4 + 2 * 4094)), 4094);
});
