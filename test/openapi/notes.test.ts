import assert from 'node:assert/strict';
import { it } from 'node:test';
import { describe } from '../../lib/contract/signature.js';
import { method, service, t } from '../../lib/index.js';
import { serve } from '../support/harness.js';

const saving = (note) => {
  const User = note(t.struct({ id: note(t.string), nick: note(t.optional(t.string)) }));
  return method([User, note(t.optional(t.string))], note(t.array(User)), { shardBy: [0, 'id'] });
};
const noted = (type) => t.describe(type, { name: 'Name', doc: 'Doc.' });

it('leaves a signature as it is without notes', () => {
  assert.equal(describe(saving(noted)).json, describe(saving((type) => type)).json);
});

it('lets a described argument or field be left out', async (test) => {
  const { stub } = await serve(test, service('Users', { save: saving(noted) }), { save: (user) => [user] });
  assert.deepEqual(await stub.save({ id: 'a' }), [{ id: 'a' }]);
});

it('refuses notes that are wrong', () => {
  class Gone extends Error {}
  const typed = (errorTypes) => () => service('S', {}, { errors: [Gone], errorTypes });
  assert.throws(() => t.describe(undefined, {}), /first argument of t.describe\(\) must be a type/);
  assert.throws(() => t.describe(t.u8, 'Doc.'), /takes its options as an object/);
  assert.throws(() => t.describe(t.u8, { title: 'A' }), /has no option "title"/);
  assert.throws(() => t.describe(t.u8, { name: 1 }), /name in t.describe\(\) must be a string/);
  assert.throws(() => method([], t.void, { doc: [] }), /doc of a method must be a string/);
  assert.throws(() => service('S', {}, { doc: null }), /doc of S must be a string/);
  assert.throws(typed([]), /must be an object of types/);
  assert.throws(typed({ Lost: t.struct({}) }), /"Lost" in the errorTypes of S is none of its errors/);
  assert.throws(typed({ Gone: { id: t.u8 } }), /must be a type from t/);
  assert.throws(typed({ Gone: t.u8 }), /must be a t.struct/);
});
