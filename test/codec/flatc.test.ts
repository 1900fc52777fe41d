import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { Builder } from 'flatbuffers';
import { t } from '../../lib/index.js';
import { Monster } from '../fixtures/flatc/monster.js';
import { failsWith, scratchFolder, serve } from '../support/harness.js';
import { ROOT, skipWithout } from '../support/programs.js';
import { buildMonster, newMonster } from './arbitraries.js';
import handlers, { Arena } from './arena.js';
import { argumentsOf, decode, encode, refusalOf, roundTrip } from './payloads.js';

describe('flatc', { skip: skipWithout('flatc', 'flatbuffers-compiler') }, () => {
  const schema = join(ROOT, 'test/fixtures/flatc/order.fbs');
  const place = argumentsOf(
    t.string,
    t.bool,
    t.enum('slow', 'fast'),
    t.array(t.struct({ sku: t.string, count: t.u16, price: t.f64 })),
    t.array(t.array(t.i32)),
    t.record(t.i64),
    t.array(t.union({ card: t.struct({ last4: t.string }), voucher: t.u32 })),
    t.bytes,
    t.date,
    t.optional(t.f32),
    t.nullable(t.i8),
  );
  const lines = [
    { sku: 'tea', count: 2, price: 3.5 },
    { sku: '茶😀', count: 0, price: -0.25 },
  ];
  const args = [
    'Zoë',
    true,
    'fast',
    lines,
    [[1, -2], []],
    { net: -(2n ** 40n) },
    [
      { type: 'card', value: { last4: '4242' } },
      { type: 'voucher', value: 4_000_000_000 },
    ],
    Uint8Array.of(0, 255),
    new Date(1_700_000_000_000),
    0,
    null,
  ];
  const json = {
    customer: 'Zoë',
    gift: true,
    speed: 'fast',
    lines,
    grid: [{ value: [1, -2] }, { value: [] }],
    totals: [{ key: 'net', value: -(2 ** 40) }],
    payments: [
      { value_type: 'Card', value: { last4: '4242' } },
      { value_type: 'Voucher', value: { value: 4_000_000_000 } },
    ],
    token: [0, 255],
    placed: 1_700_000_000_000,
    discount: 0,
  };

  test('turns our payload into the JSON of its schema', (context) => {
    const cwd = scratchFolder(context);
    writeFileSync(join(cwd, 'call.bin'), encode(place, args));
    execFileSync('flatc', ['--json', '--strict-json', '--raw-binary', schema, '--', 'call.bin'], { cwd });
    assert.deepEqual(JSON.parse(readFileSync(join(cwd, 'call.json'), 'utf8')), json);
  });

  test('makes a payload from JSON that we read', (context) => {
    const cwd = scratchFolder(context);
    writeFileSync(join(cwd, 'call.json'), JSON.stringify(json));
    execFileSync('flatc', ['--binary', schema, 'call.json'], { cwd });
    assert.deepEqual(decode(place, readFileSync(join(cwd, 'call.bin'))), args);
  });
});

describe('t.flatbuffer', () => {
  const type = t.flatbuffer(Monster);
  const orc = { name: 'orc', health: 7, gold: 2n ** 60n, path: [0.5, 2], rival: { name: 'elf' } };

  test("takes a table straight from a Builder's buffer, with or without a size prefix", () => {
    for (const prefixed of [false, true]) {
      const builder = new Builder(1024);
      builder.finish(buildMonster(builder, orc), 'MONS', prefixed);
      const open = prefixed ? Monster.getSizePrefixedRootAsMonster : Monster.getRootAsMonster;
      const arrived = roundTrip(type, open(builder.dataBuffer()));
      builder.dataBuffer().bytes().fill(0);
      assert.deepEqual([arrived.name(), arrived.gold(), arrived.rival().name()], ['orc', orc.gold, 'elf']);
      assert.equal(arrived.bb.getBufferIdentifier(), 'MONS');
      // It throws unless the doubles are aligned.
      assert.deepEqual(arrived.pathArray(), Float64Array.of(0.5, 2));
    }
  });

  test('makes an inner table the root of the copy, and leaves the original alone', () => {
    const monster = newMonster(orc);
    const arrived = roundTrip(type, monster.rival());
    assert.equal(Monster.getRootAsMonster(arrived.bb).name(), 'elf');
    assert.deepEqual(monster, newMonster(orc));
  });

  test('refuses what is not a table of its class in a buffer', () => {
    for (const value of [orc, null, new Monster(), newMonster(orc).bb.bytes()]) {
      assert.match(
        refusalOf(() => roundTrip(type, value)).explain(),
        /^argument 0: expected a Monster with a buffer/,
      );
    }
  });

  test('refuses a nested buffer whose root is not a table', () => {
    for (const bytes of [[], [1, 2, 3], [200, 0, 0, 0, 0, 0, 0, 0], [4, 0, 0, 0, 100, 0, 0, 0]]) {
      const payload = encode(argumentsOf(t.bytes), [Uint8Array.from(bytes)]);
      assert.match(
        refusalOf(() => decode(argumentsOf(type), payload)).explain(),
        /^argument 0: malformed payload/,
      );
    }
  });

  for (const [way, served] of [
    ['bind', handlers],
    ['mount', new URL('./arena.ts', import.meta.url)],
  ]) {
    test(`crosses a real server with ${way}`, async (context) => {
      const { stub } = await serve(context, Arena, served, { server: { shards: 1 } });
      const path = Array.from({ length: 100_000 }, (_, at) => at);
      await stub.keep('small', newMonster(orc));
      await stub.keep('large', newMonster({ name: 'dragon', path }));
      assert.equal(await stub.describe(newMonster(orc)), `true orc 7 ${orc.gold}`);
      const rival = await stub.rivalOf(newMonster(orc));
      assert(rival instanceof Monster);
      assert.equal(await stub.rivalOf(rival), null);
      await failsWith(
        stub.describe(orc),
        'BAD_ARGUMENTS',
        'not-executed',
        /argument monster: expected a Monster/,
      );

      // Later calls have gone through the same buffers since these arrived.
      assert.deepEqual((await stub.kept('large')).pathArray(), Float64Array.from(path));
      assert.deepEqual(await stub.kept('small'), newMonster(orc));
      assert.deepEqual([rival.name(), rival.health()], ['elf', 100]);
    });
  }
});
