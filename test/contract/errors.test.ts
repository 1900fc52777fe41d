import assert from 'node:assert/strict';
import { test } from 'node:test';
import { markOutcome, outcomeOf, RpcError } from '../../lib/contract/errors.js';

test('two copies of the package recognise the errors of each other', async () => {
  const other = await import('../../lib/contract/errors.js?copy');
  assert.notEqual(other.RpcError, RpcError);
  const error = new other.RpcError('TIMEOUT', 'not-executed', 'late');
  assert(error instanceof RpcError);
  assert.equal(outcomeOf(error), 'not-executed');
  assert.equal(outcomeOf(other.markOutcome(new Error(), 'executed')), 'executed');
});

test('a subclass of RpcError takes only its own instances', () => {
  class Special extends RpcError {}
  assert(new Special('TIMEOUT', 'unknown', '') instanceof RpcError);
  assert(!(new RpcError('TIMEOUT', 'unknown', '') instanceof Special));
});

test('the outcome of anything that did not come from a call is unknown', () => {
  for (const value of [new Error(), { outcome: 'not-executed' }, 'text', null, undefined]) {
    assert.equal(outcomeOf(value), 'unknown');
  }
  assert.equal(
    outcomeOf(markOutcome(Object.assign(new Error(), { outcome: 'not-executed' }), 'executed')),
    'executed',
  );
});
