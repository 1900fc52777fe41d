import assert from 'node:assert/strict';
import { after, describe, it } from 'node:test';
import { withOptions } from '../../lib/index.js';
import { newMonster } from '../codec/arbitraries.js';
import { failsWith, until } from '../support/harness.js';
import { startWorkshop, times } from './start-workshop.js';
import { Collections, Counters, Declined, UserId, Workshop } from './workshop.js';

const errors = [];
const options = {
  shards: 2,
  interceptors: [new URL('./workshop-interceptor.ts', import.meta.url)],
  samePrincipal: (earlier, later) => earlier.user === later.user,
  onError: (error, call) => errors.push({ error, ...call }),
};
const { server, client, shop, cells, logged, connectAs, notesOf, awaitNotes, newCell } = await startWorkshop(
  { after },
  options,
  (server) => {
    for (const [data, contract] of Object.entries(Counters))
      server.mount(contract, new URL('./counter-handlers.ts', import.meta.url), { data });
    for (const [data, contract] of Object.entries(Collections))
      server.mount(contract, new URL('./collection-handlers.ts', import.meta.url), { data });
  },
);
const tagged = (tag, more = {}) => withOptions(shop, { metadata: { tag }, ...more });
const note = (text) => [['note', text]];

describe('keys', () => {
  const KEYS = {
    string: ['', 'a', 'a\0', 'a\0b', 'A', '😀', 'k'.repeat(100_000)],
    bytes: [new Uint8Array(0), Uint8Array.of(0), Uint8Array.of(0, 0), Uint8Array.of(255)],
    bool: [false, true],
    i32: [0, -1, 2 ** 31 - 1],
    u64: [0n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 64n - 1n],
    f32: [0.5, Math.fround(0.1)],
    f64: [0, 0.1, NaN, Infinity, 1e21],
    date: [new Date(0), new Date(1), new Date(-1)],
    enum: ['red', 7, true],
    path: ['a', 'b'].map((key) => ({ pair: [true, key] })),
    custom: [new UserId('a'), new UserId('b')],
  };
  for (const [name, keys] of Object.entries(KEYS)) {
    it(`of the kind ${name} each have a state, which calls and messages both reach`, async () => {
      const counter = client.get(Counters[name]);
      for (const key of keys) {
        assert.equal(await counter.add(key), 1);
        await counter.addBySending(key);
        await until(async () => (await counter.count(key)) === 2);
      }
    });
  }

  it('are one if they cross the wire as one', async () => {
    const [f32, f64] = [client.get(Counters.f32), client.get(Counters.f64)];
    await f32.addBySending(0.3);
    await until(async () => (await f32.count(Math.fround(0.3))) === 1);
    assert.equal(await f64.add(-0), await f64.count(0));
  });

  it('are given to the handler as they were when it began', async () => {
    assert.equal(await client.get(Counters.path).key({ pair: [true, 'a'] }), 'a');
    assert.deepEqual(await client.get(Counters.date).key(new Date(5)), new Date(5));
    assert.deepEqual(await client.get(Counters.custom).key(new UserId('a')), new UserId('a'));
  });

  it('belong to the name of their mount', async () => {
    const other = client.get(Workshop, 'other');
    await shop.write('named', [['send', 'named', note('sent'), { name: 'other' }]]);
    assert.deepEqual([await awaitNotes('named', 1, other), await notesOf('named')], [['sent'], []]);
  });

  it('run one call at a time, in order, while other keys go on', async () => {
    const gate = newCell();
    const held = shop.write('busy', [['waitFor', gate], ...note('0')]);
    const waiting = times(20, (at) => shop.write('busy', [['nextTurn'], ...note(String(at + 1))]));
    const read = notesOf('busy');
    await Promise.all(times(8, (at) => shop.write(`free ${at}`, note('free'))));
    cells[gate] = 1;
    await Promise.all([held, ...waiting]);
    assert.deepEqual(await read, times(21, String));
  });
});

describe('a call changes nothing', () => {
  const everything = (key) => [...note('lost'), ['put', 'row', 'lost'], ['send', key, note('lost')]];

  async function assertUntouched(key) {
    // A message of the failed call would come before this one.
    await shop.write(key, [['send', key, note('later')]]);
    assert.deepEqual(await awaitNotes(key, 1), ['later']);
    assert.deepEqual(await shop.read(key, [['list']]), [[]]);
  }

  it('if its handler throws', async () => {
    await assert.rejects(shop.write('threw', [...everything('threw'), ['decline']]), Declined);
    await assert.rejects(
      shop.write('threw', [...everything('threw'), ['failUnless', newCell()]]),
      RangeError,
    );
    await assertUntouched('threw');
  });

  it('if its result or its state cannot be encoded', async () => {
    await failsWith(shop.badResult('bad', everything('bad')), 'BAD_REPLY', 'executed', /Nothing was changed/);
    const badState = shop.write('bad', [...everything('bad'), ['note', 5]]);
    await failsWith(badState, 'BAD_REPLY', 'executed', /state\.notes\[1\]/);
    await assertUntouched('bad');
  });

  it('if its signal aborts before its handler returns, or while it waits for its key', async () => {
    const [started, controller] = [newCell(), new AbortController()];
    const stub = withOptions(shop, { signal: controller.signal });
    const calls = [
      stub.write('aborted', [...everything('aborted'), ['count', started], ['waitForAbort']]),
      stub.write('aborted', [...everything('aborted'), ['waitForAbort']]),
    ];
    await until(() => cells[started] === 1);
    controller.abort();
    for (const { status } of await Promise.allSettled(calls)) assert.equal(status, 'rejected');
    await assertUntouched('aborted');
  });

  it('after its handler has returned', async () => {
    const refused = newCell();
    const late = [...everything('late'), ['erase'], ['cancelTimer', 'id'], ['delete', 'row']];
    await shop.write(
      'late',
      late.map((step) => ['afterwards', [step], refused]),
    );
    await until(() => cells[refused] === late.length - 1);
    await assertUntouched('late');
  });

  it('if its method is readonly', async () => {
    assert.deepEqual(await shop.read('read', note('lost')), [1]);
    for (const step of [
      ['put', 'a', 'b'],
      ['delete', 'a'],
      ['send', 'read', []],
      ['erase'],
      ['cancelTimer', 'a'],
    ])
      await assert.rejects(shop.read('read', [step]), /test\.Workshop\.read is readonly/);
    await assertUntouched('read');
  });

  it('if an interceptor changes its key', async () => {
    await failsWith(tagged('change the key').write('moved', note('lost')), 'BAD_ARGUMENTS', 'not-executed');
    assert.deepEqual([await notesOf('moved'), await notesOf('moved!')], [[], []]);
  });
});

describe('a readonly method', () => {
  it('gives up its key when it has returned a stream', async () => {
    await shop.write('stream', [...times(500, (at) => ['note', String(at)]), ['put', 'row', '']]);
    const items = [];
    for await (const item of shop.follow('stream'))
      if (items.push(item) === 1) await shop.write('stream', note('unseen'));
    assert.deepEqual(items, [...times(500, String), 'row']);
  });
});

describe('tables', () => {
  it('agree with a sorted map, whether earlier calls have committed or not', async () => {
    let seed = 1;
    const below = (bound) => (seed = (seed * 48271) % 2147483647) % bound;
    // In the order of code points, which for the last two is not that of UTF-16.
    const ROWS = ['', '\0', '1', '10', '2', 'A', 'a', 'a\0', 'ab', 'é', '\uffff', '😀'];
    const model = new Map();
    function nextStep() {
      const [row, choice] = [ROWS[below(ROWS.length)], below(40)];
      if (choice === 0) return [['erase'], model.clear()];
      if (choice < 14) return [['put', row, String(seed)], void model.set(row, String(seed))];
      if (choice < 20) return [['delete', row], void model.delete(row)];
      if (choice < 26) return [['get', row], model.get(row)];
      const options = { after: [row][below(2)], limit: [0, 1, 3][below(4)], reverse: below(2) === 0 };
      const rows = options.reverse ? ROWS.toReversed() : ROWS;
      const found = rows.slice(rows.indexOf(options.after) + 1).filter((each) => model.has(each));
      return [['list', options], found.slice(0, options.limit).map((each) => [each, model.get(each)])];
    }
    for (let round = 0; round < 30; round++) {
      const calls = times(1 + below(20), () => times(1 + below(5), nextStep));
      const results = calls.map((steps) =>
        shop.write(
          'model',
          steps.map(([step]) => step),
        ),
      );
      assert.deepEqual(
        await Promise.all(results),
        calls.map((steps) => steps.map(([, expected]) => expected ?? null)),
      );
    }
  });

  it('are apart by key and by name', async () => {
    await shop.write('apart', [
      ['put', 'row', 'one'],
      ['put', 'row', 'two', 'others'],
    ]);
    assert.deepEqual(
      await shop.read('apart', [
        ['get', 'row'],
        ['get', 'row', 'others'],
      ]),
      ['one', 'two'],
    );
    assert.deepEqual(await shop.read('apar', [['list']]), [[]]);
  });

  it('list more rows, and more bytes, than one read of the store gives', async () => {
    for (const [key, count, length] of [
      ['many', 2100, 1],
      ['large', 30, 200_000],
    ]) {
      const rows = times(count, (at) => [String(at).padStart(4, '0'), length]);
      await shop.write(
        key,
        rows.map((row) => ['putLong', ...row]),
      );
      assert.deepEqual(
        await shop.read(key, [['lengths'], ['lengths', { reverse: true, limit: count - 1 }]]),
        [rows, rows.slice(1).reverse()],
      );
    }
  });

  it('name what is wrong with a use of them', async () => {
    for (const [step, message] of [
      [['put', 5, ''], /A row key must be a well-formed string/],
      [['get', '\ud800'], /A row key must be a well-formed string/],
      [['delete', 'k'.repeat(1025)], /at most 1024 characters/],
      [['put', 'row', 5], /Cannot put the row "row": rows: expected a string/],
      [['list', { before: 'a' }], /no option "before"/],
      [['list', { limit: -1 }], /limit of list\(\)/],
      [['list', { reverse: 1 }], /reverse of list\(\)/],
    ])
      await assert.rejects(shop.write('misused', [step]), message);
  });
});

describe('erase()', () => {
  it('removes the state, rows and timers, and leaves messages, idempotency keys and later writes', async () => {
    const once = withOptions(shop, { idempotencyKey: 'kept' });
    await once.write('erased', [...note('old'), ['put', 'old', '']]);
    await shop.write('erased', [
      ['send', 'erased', note('old timer'), { delayMs: 0 }],
      ['send', 'erased', note('message')],
      ['erase'],
      ...note('new'),
      ['put', 'new', ''],
      ['send', 'erased', note('new timer'), { delayMs: 5 }],
    ]);
    await once.write('erased', [...note('old'), ['put', 'old', '']]);
    assert.deepEqual(await awaitNotes('erased', 3), ['new', 'message', 'new timer']);
    assert.deepEqual(await shop.read('erased', [['list']]), [[['new', '']]]);
  });

  for (const [name, contract] of Object.entries(Collections)) {
    it(`counts later writes to a destructured ${name}`, async () => {
      const collection = client.get(contract);
      await collection.add('key', 'old', false);
      assert.deepEqual(await collection.add('key', 'new', true), ['first', 'new']);
      assert.deepEqual(await collection.add('other key', 'own', false), ['first', 'own']);
    });
  }

  it('leaves alone an object that the handler has assigned', async () => {
    const results = await shop.write('shared', [
      ['assignShared'],
      ['erase'],
      ['notes'],
      ['assignShared'],
      ['notes'],
    ]);
    assert.deepEqual([results[2], results[4]], [[], ['shared']]);
  });
});

describe('messages', () => {
  it('from many keys to one are each applied once, in the order of each sender', async () => {
    const senders = times(40, (at) => `sender ${at}`);
    await Promise.all(
      times(5, (call) =>
        senders.map((key) =>
          shop.write(
            key,
            times(2, (at) => ['send', 'hot', note(`${key}:${2 * call + at}`)]),
          ),
        ),
      ).flat(),
    );
    const notes = await awaitNotes('hot', 400);
    for (const key of senders)
      assert.deepEqual(
        notes.filter((text) => text.startsWith(`${key}:`)),
        times(10, (at) => `${key}:${at}`),
      );
  });

  it("carry their sender's principal, from message to message, and pass no interceptors", async () => {
    const bob = (await connectAs({ user: 'bob' })).get(Workshop);
    const steps = [['send', 'relay', [['send', 'witness', [['notePrincipal']]]]]];
    for (const stub of [shop, bob, shop]) await stub.write('origin', steps);
    assert.deepEqual(await awaitNotes('witness', 3), ['ann', 'bob', 'ann']);
  });

  it('are dead letters at once for a declared error', async () => {
    const tries = newCell();
    await shop.write('a', [
      ['send', 'declines', [...note('lost'), ['count', tries], ['decline']]],
      ['send', 'declines', note('next')],
    ]);
    assert.deepEqual([await awaitNotes('declines', 1), cells[tries]], [['next'], 1]);
    assert.match(logged.join('\n'), /receive for the key "declines" is a dead letter: .*declined/);
    await until(() => server.stats().store.deadLetters === 1);
  });

  it('that fail hold back only those between their two keys', async () => {
    const [tries, cure] = [newCell(), newCell()];
    await shop.write('a', [
      ['send', 'held', [['count', tries], ['failUnless', cure], ...note('first')]],
      ['send', 'held', note('second')],
      ['send', 'not held', note('from a')],
    ]);
    await until(() => cells[tries] > 0);
    await shop.write('b', [['send', 'held', [...note('from b'), ['count', cure]]]]);
    assert.deepEqual(await awaitNotes('not held', 1), ['from a']);
    assert.deepEqual(await awaitNotes('held', 3), ['from b', 'first', 'second']);
  });

  it('are refused with the cause when they are sent', async () => {
    for (const [step, message] of [
      [['send', 'a', [], { name: 'nobody' }], /has none named "nobody"/],
      [['send', 'a', [], { delay: 1 }], /no option "delay"/],
      [['send', 'a', [], { delayMs: '1' }], /delayMs of send\(\) must be a finite number/],
      [['send', 'a', [], { id: 'x' }], /needs delayMs/],
      [['send', 5, []], /Cannot send test\.Workshop\.receive: argument 0/],
      [['sendTo', 'read', 'a', []], /no method of that name that writes/],
      [['cancelTimer', 5], /The id of a timer must be/],
    ])
      await assert.rejects(shop.write('misused', [step]), message);
  });
});

describe('timers', () => {
  it('are not applied before their time', async () => {
    await shop.write('timed', [['noteTime'], ['send', 'timed', [['noteTime']], { delayMs: 40 }]]);
    const [sent, applied] = await awaitNotes('timed', 2);
    assert(applied - sent >= 40);
  });

  it('to their own key are replaced and withdrawn for certain, even when they are due', async () => {
    const gate = newCell();
    const timer = (text, id, delayMs = 0) => ['send', 'alarm', note(text), { delayMs, id }];
    const calls = [
      shop.write('alarm', [timer('replaced', 'a'), timer('cancelled', 'b'), timer('kept', 'c')]),
      shop.write('alarm', [['waitFor', gate], timer('replacement', 'a'), ['cancelTimer', 'b']]),
    ];
    await calls[0];
    // This one is due after the three, and has the id of one of them, which is not its sender's.
    await shop.write('clock', [['send', 'clock', note('due'), { delayMs: 1, id: 'c' }]]);
    await awaitNotes('clock', 1);
    cells[gate] = 1;
    await calls[1];
    assert.deepEqual(await awaitNotes('alarm', 2), ['kept', 'replacement']);
  });

  it('can set themselves again under their id', async () => {
    const again = (steps) => ['send', 'repeats', [...note('rang'), ...steps], { delayMs: 0, id: 'id' }];
    await shop.write('repeats', [again([again([again([])])])]);
    assert.equal((await awaitNotes('repeats', 3)).length, 3);
  });
});

describe('an idempotencyKey', () => {
  const keyed = (idempotencyKey, stub = shop) => withOptions(stub, { idempotencyKey });

  it('gives the first result to a concurrent duplicate, and to another client of that principal', async () => {
    const again = (await connectAs({ user: 'ann', token: 2 })).get(Workshop);
    const steps = [['nextTurn'], ...note('once')];
    const results = await Promise.all(
      [shop, shop, again].map((stub) => keyed('k', stub).write('once', steps)),
    );
    results.push(await keyed('k', again).write('once', steps));
    assert.deepEqual(
      results,
      times(4, () => [null, 1]),
    );
    assert.deepEqual(await notesOf('once'), ['once']);
  });

  it('holds within one service and one shard key', async () => {
    const other = client.get(Workshop, 'other');
    await keyed('k').write('scope', note('1'));
    await keyed('k').write('scope 2', note('2'));
    await keyed('k', other).write('scope', note('3'));
    assert.deepEqual([await notesOf('scope 2'), await notesOf('scope', other)], [['2'], ['3']]);
  });

  it('keeps a declared error, and no other', async () => {
    const [runs, cure] = [newCell(), newCell()];
    for (let call = 0; call < 2; call++) {
      const error = await keyed('declared')
        .write('errors', [['count', runs], ['decline']])
        .catch((error) => error);
      assert.deepEqual([error instanceof Declined, error.reason, cells[runs]], [true, 7, 1]);
    }
    const flaky = () => keyed('undeclared').write('errors', [['failUnless', cure], ...note('ran')]);
    await assert.rejects(flaky(), RangeError);
    cells[cure] = 1;
    assert.deepEqual(await flaky(), [null, 1]);
  });

  it('conflicts with another method, other arguments or another principal', async () => {
    const bob = (await connectAs({ user: 'bob' })).get(Workshop);
    await keyed('k').write('conflict', note('a'));
    const conflicts = (call, message) => failsWith(call, 'IDEMPOTENCY_CONFLICT', 'not-executed', message);
    await conflicts(keyed('k').writeToo('conflict', note('a')), /another method/);
    await conflicts(keyed('k').write('conflict', note('b')), /other arguments/);
    await conflicts(keyed('k', bob).write('conflict', note('a')), /another principal/);
    assert.deepEqual(await notesOf('conflict'), ['a']);
  });

  it('compares the values of arguments, and the bytes of a t.flatbuffer', async () => {
    const counts = [
      ['a', 1],
      ['b', 2],
    ];
    const tally = (entries, name) => keyed('k').tally('values', new Map(entries), newMonster({ name }));
    assert.deepEqual([await tally(counts, 'orc'), await tally(counts.toReversed(), 'orc')], [1, 1]);
    await failsWith(tally(counts, 'elf'), 'IDEMPOTENCY_CONFLICT', 'not-executed');
  });
});

describe('interceptors', () => {
  const linesOf = async (key, prefix) => (await shop.read(key, [['intercepted', prefix]]))[0];

  it('run around a replayed reply too', async () => {
    for (let call = 0; call < 2; call++) {
      await tagged('replay', { idempotencyKey: 'a' }).write('replayed', note('once'));
      await assert.rejects(tagged('replay', { idempotencyKey: 'b' }).write('replayed', [['decline']]));
    }
    const round = ['replay began', 'replay gave 1', 'replay began', 'replay threw Declined'];
    assert.deepEqual(await linesOf('replayed', 'replay'), [...round, ...round]);
  });

  it('have their async context in a handler that has waited for its key', async () => {
    const steps = [['tag'], ['nextTurn'], ['get', 'row'], ['tag']];
    assert.deepEqual(
      await Promise.all(times(5, (at) => tagged(`tag ${at}`).write('context', steps))),
      times(5, (at) => [`tag ${at}`, null, null, `tag ${at}`]),
    );
  });
});

describe('onError', () => {
  it("hears of a handler's error and of a state that does not fit", async () => {
    errors.length = 0;
    await assert.rejects(shop.write('reported', [['decline']]));
    await assert.rejects(shop.write('reported', [['note', 5]]));
    await until(() => errors.length === 2);
    assert.deepEqual(
      errors.map(({ error, method, declared, principal }) => [
        error.code ?? error.message,
        method,
        declared,
        principal,
      ]),
      [
        ['declined', 'write', true, { user: 'ann' }],
        ['BAD_REPLY', 'write', false, { user: 'ann' }],
      ],
    );
  });
});
