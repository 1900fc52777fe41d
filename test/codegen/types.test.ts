import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { connect, createServer, withOptions } from 'shardrpc';
import { apply } from '../../lib/codegen/output.js';
import { FULL_ONLY } from '../support/scale.js';
import { planIn, project, ROOT } from './sources-support.js';
import { ECHOES, FILES } from './types-fixture.js';

describe('generated code', () => {
  const folder = project(FILES);
  const inputs = ['src/bank.ts', 'src/calls.ts', 'src/echo.ts'];
  const urlOf = (path) => pathToFileURL(join(folder, 'gen', path));
  const textOf = (path) => readFileSync(urlOf(path), 'utf8');
  const modules = {};
  let planned, compiled, server, client, echo, calls, bank;

  before(async () => {
    planned = planIn(folder, inputs);
    apply(planned.changes);
    const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
    compiled = new Promise((resolve) =>
      execFile(process.execPath, [tsc, '-p', folder], (error, output) => resolve(output || error)),
    );
    server = createServer({ shards: 2 });
    for (const name of ['Echo', 'Calls', 'Bank']) {
      modules[name] = await import(urlOf(`demo.${name}/client.ts`).href);
      server.mount(modules[name][name], urlOf(`demo.${name}/server.ts`));
    }
    client = await connect((await server.listen(0)).address);
    [echo, calls, bank] = Object.entries(modules).map(([name, module]) => module[`get${name}`](client));
  });
  after(async () => {
    await client?.close();
    await server?.close({ timeoutMs: 200 });
    await compiled;
  });

  for (const [name, [, ...values]] of Object.entries(ECHOES)) {
    test(`a round trip keeps the value: ${name}`, async () => {
      for (const value of values) assert.deepEqual(await echo[name](value), value);
    });
  }

  test('a value outside its width or its union is refused', async () => {
    await assert.rejects(echo.set(new Set([0.5])), { code: 'BAD_ARGUMENTS' });
    await assert.rejects(echo.shapes([{ kind: 'blob' }]), { code: 'BAD_ARGUMENTS' });
    await assert.rejects(echo.numbered({ v: 4 }), { code: 'BAD_ARGUMENTS' });
  });

  test('what is not JSON, and an empty list that must have an item, fail the call with their path', async () => {
    await assert.rejects(echo.bag({ a: [NaN] }), { code: 'BAD_ARGUMENTS', message: /value\b.*a.*\[0\]/ });
    await assert.rejects(calls.notJson(), { code: 'BAD_REPLY', message: /list\[1\]/ });
    await assert.rejects(echo.nonEmpty([]), { code: 'BAD_ARGUMENTS' });
    await assert.rejects(echo.shapes([{ kind: 'square', filled: true }]), { message: /value\[0\]\.side:/ });
  });

  test('a function in a generic wrapper keeps its parameters', async () => {
    assert.deepEqual(modules.Calls.Calls.methods.wrapped.names, ['word', 'times']);
    assert.equal(await calls.wrapped('a'), 'aaobject');
  });

  test('an inferred union crosses as it was returned', async () => {
    assert.deepEqual([await calls.parse(''), await calls.parse('ab')], [{ error: 'empty' }, { length: 2 }]);
  });

  test('the functions of a marked object join its group, with their tags and their this', async () => {
    const { half, scale, hidden, factor } = modules.Calls.Calls.methods;
    assert.deepEqual([half.idempotent, scale.readonly, hidden, factor], [true, true, undefined, undefined]);
    assert.deepEqual([await calls.half(4), await calls.scale(4)], [2, 12]);
  });

  test('there is nothing to warn of', () => assert.deepEqual(planned.warnings, []));

  test('optional and default parameters may be left out', async () => {
    assert.equal(await calls.greet('a'), 'hello a');
    assert.equal(await calls.greet('a', undefined, '!'), 'hello a!');
  });

  test('tags and a CallContext become options', async () => {
    const { greet, whereIs, increment } = modules.Calls.Calls.methods;
    assert.deepEqual([greet.readonly, whereIs.idempotent, increment.idempotent], [true, true, false]);
    assert.deepEqual([whereIs.shardBy, increment.proc], [[0, 'customer'], 0x7001]);
    const stub = withOptions(calls, { metadata: { note: '!' } });
    const answers = await Promise.all([...'abcdefgh'].map((customer) => stub.whereIs({ customer })));
    assert.deepEqual(await stub.whereIs({ customer: 'a' }), ['a!', answers[0][1]]);
    assert.equal(new Set(answers.map(([, shard]) => shard)).size, 2);
  });

  test('streams flow both ways', async () => {
    const seen = [];
    for await (const n of calls.count(3)) seen.push(n);
    assert.deepEqual(seen, [1, 2, 3]);
    assert.equal(await calls.sum({ numbers: seen }), 6);
  });

  test('functions are callbacks, also inside values', async () => {
    assert.equal(await calls.apply(2, (n) => n * 3), 6);
    assert.equal(await calls.run({ steps: [(text) => `${text}!`], log: () => {} }), 'in!');
  });

  test('marked classes and interfaces are references, also in another group', async () => {
    const account = await bank.open('ann');
    const seen = [];
    await account.watch({ changed: (balance) => void seen.push(balance) });
    assert.equal(await (await account.self()).deposit(5), 5);
    assert.deepEqual(seen, [5]);
    assert.equal(await account.inherited(), 'inherited');
    assert.equal(await calls.balanceOf(account), 5);
  });

  test('marked errors keep their class, their parents and their properties', async () => {
    const { BadAmount, BankError, Overdrawn } = modules.Bank;
    const overdrawn = await bank.fail('overdrawn').catch((error) => error);
    assert(overdrawn instanceof Overdrawn && overdrawn instanceof BankError);
    assert.deepEqual([overdrawn.code, overdrawn.missing, overdrawn.limits], [7, 5, { daily: 1 }]);
    await assert.rejects(bank.fail('frozen'), BankError);
    const bad = await (await bank.open('bob')).deposit(-1).catch((error) => error);
    assert(bad instanceof BadAmount && bad instanceof RangeError);
  });

  test('only what is marked and public is exposed', () => {
    const namesOf = ({ methods }) => Object.keys(methods).sort();
    assert.deepEqual(namesOf(modules.Bank.Account), ['deposit', 'inherited', 'self', 'watch']);
    assert.deepEqual(namesOf(modules.Bank.Bank), ['fail', 'open']);
    assert(!namesOf(modules.Calls.Calls).includes('unmarked'));
  });

  test('a group spans files, and a function may be exported under any name', async () => {
    assert.deepEqual(planned.groups, ['demo.Bank', 'demo.Calls', 'demo.Data', 'demo.Echo']);
    assert.equal(await echo.fromAnotherFile(), true);
    assert.equal(await calls.remove(), undefined);
    assert.equal(await calls.método('é'), 'é');
  });

  test('the client has the doc comments and the parameter names, and none of our tags', () => {
    const text = textOf('demo.Calls/client.ts');
    assert(text.includes('* Greets with `${name}`, "quotes", a \\\\ and *\\/ in it.\n'));
    assert(text.includes('* @param name Who is greeted.\n   */\n  greet(name: string, greeting?: string,'));
    assert.doesNotMatch(text, /@rpc|@shardBy|@readonly|Not for clients/);
    assert.match(
      textOf('demo.Echo/contract.ts'),
      /account. \*\/\nexport interface User {\n {2}\/\*\* Never reused/,
    );
  });

  test('the client imports no server code', () => {
    for (const [path, text] of planned.changes) {
      if (!/(client|contract)\.ts$/.test(path)) continue;
      for (const [, from] of text.matchAll(/(?:from|import) '(.*)';$/gm))
        assert(['shardrpc', './contract.js', 'node:buffer'].includes(from), `${path} imports ${from}`);
    }
  });

  test('long lines are wrapped', () => {
    const sources = [...planned.changes].filter(([path]) => path.endsWith('.ts'));
    assert.deepEqual(
      sources.flatMap(([, text]) => text.split('\n')).filter(({ length }) => length > 120),
      [],
    );
  });

  test('the order of the files makes no difference', FULL_ONLY, () => {
    assert.deepEqual([...planIn(folder, inputs.toReversed()).changes.keys()], []);
    const other = project(FILES);
    const texts = ({ changes }) => [...changes.values()];
    assert.deepEqual(texts(planIn(other, inputs.toReversed())), texts(planned));
  });

  test('it passes the strictest tsc, and so does code that uses it', async () => {
    assert.equal(await compiled, null);
  });
});
