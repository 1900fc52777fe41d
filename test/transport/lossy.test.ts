import assert from 'node:assert/strict';
import { it } from 'node:test';
import { lossyFrom } from '../../lib/transport/lossy.js';

/** How many bytes each of 2,000 writes of 100 let through before its cut, or -1 if it was not cut. */
function cutsOf(lossy) {
  return Array.from({ length: 2000 }, () => {
    let [passed, cut] = [0, false];
    const write = (chunks) => Boolean((passed = Buffer.concat(chunks).length));
    lossy.wrap({ write, destroy: () => (cut = true) }).write([new Uint8Array(60), new Uint8Array(40)]);
    return cut ? passed : -1;
  });
}

it('warns once, cuts as often as asked, sometimes mid-frame, and repeats its choices from a seed', (test) => {
  let warnings = '';
  test.mock.method(console, 'warn', (line) => (warnings += `${line}\n`));
  const cuts = cutsOf(lossyFrom(undefined, { RPC_LOSSY: '10', RPC_LOSSY_SEED: '42' }));
  assert.deepEqual(cutsOf(lossyFrom({ percent: 10, seed: 42 }, {})), cuts);
  assert.notDeepEqual(cutsOf(lossyFrom({ percent: 10, seed: 43 }, {})), cuts);
  const made = cuts.filter((passed) => passed >= 0);
  assert(made.length > 150 && made.length < 250);
  assert(made.includes(0) && made.includes(100) && made.some((passed) => passed > 0 && passed < 100));
  assert.match(warnings, /^.*RPC_LOSSY=10 RPC_LOSSY_SEED=42.*\n$/);
});

it('is off when unset, empty or zero, and when the option says so', () => {
  for (const RPC_LOSSY of [undefined, '', '0', ' 0% '])
    assert.equal(lossyFrom(undefined, { RPC_LOSSY }), undefined);
  assert.equal(lossyFrom(0, { RPC_LOSSY: '5' }), undefined);
});

it('names the variable whose value is no percentage', () => {
  for (const RPC_LOSSY of ['yes', '101', '-1', '5x', '0x10', '1,5', '%']) {
    assert.throws(() => lossyFrom(undefined, { RPC_LOSSY }), /RPC_LOSSY must be a percentage/, RPC_LOSSY);
  }
  assert.throws(() => lossyFrom(undefined, { RPC_LOSSY: '5', RPC_LOSSY_SEED: 'x' }), /RPC_LOSSY_SEED must/);
  assert.throws(() => lossyFrom('5', {}), /option lossy must/);
});
