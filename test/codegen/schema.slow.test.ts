import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { flatCodecOf } from '../../lib/codec/flat/payload.js';
import { describe } from '../../lib/contract/signature.js';
import { decode, encode } from '../codec/payloads.js';
import { skipWithout } from '../support/programs.js';
import { marked, newProject } from './lock-support.js';

const options = { skip: skipWithout('flatc', 'flatbuffers-compiler') };
const flatc = (project, ...args) => execFileSync('flatc', args, { cwd: project.path('.'), stdio: 'pipe' });

test('flatc accepts awkward names, references, callbacks and streams', options, (context) => {
  const project = newProject(context);
  project.generate(
    `interface int32 { int32: string; table: string; 'a-b': string; a_b: string; 名: string; 字: string; 7: Date; '': Date; $: Date }
    /** Two
     * lines, "é" */
    interface table { items: string[]; itemsLength: number; name_byte_vector: number; name: string; value_type: int32 }
    enum NONE { NONE, true, 'a b', inf = -1 }
    type Odd = { kind: 'NONE' } | { kind: 1 } | { kind: 'a.b' } | 'null' | '' | 1.5 | true;
    interface Row { cell: string }
    /** @rpc café.table.my-api */
    export class Thing { include(other: Thing): Thing | null { return other; } }
    ${marked(
      'café.table.my-api',
      'é(a: table, b: NONE, c: Odd, d?: NONE): void',
      'e($: null, _: undefined, list: undefined[]): null',
      'rpc_service(each: (at: Date) => Promise<string>): AsyncIterable<Row>',
    )}`,
    { fbs: true },
  );
  const schema = 'out/café.table.my-api/schema.fbs';
  flatc(project, '--binary', '--schema', schema);
  assert.match(project.read(schema), /table Row \{/);
  assert.match(project.read(schema), /table \w+EachArguments \{\n {2}at: double;/);
});

test('flatc decodes our payloads of every kind of value, past a retired field', options, async (context) => {
  const fields = [
    ['boolean', true, true],
    ...['i8', 'i16', 'i32', 'f32'].map((width) => [`rpc.${width}`, -7, -7]),
    ['rpc.u8', 255, 255],
    ['rpc.u16', 65_535, 65_535],
    ['rpc.u32', 4e9, 4e9],
    ['bigint', -(2n ** 40n), -(2 ** 40)],
    ['rpc.u64', 2n ** 40n, 2 ** 40],
    ['number', 0.5, 0.5],
    ['string', 'Zoë', 'Zoë'],
    ['Uint8Array', Uint8Array.of(0, 255), [0, 255]],
    ['Date', new Date(1000), 1000],
    ["('x' | 'y')[]", ['y', 'x'], ['y', 'x']],
    ['number[][]', [[1], []], [{ value: [1] }, { value: [] }]],
    ['Set<string>', new Set(['a']), ['a']],
    ['Map<number, string[]>', new Map([[1, ['a']]]), [{ key: 1, value: ['a'] }]],
    ['Record<string, boolean>', { a: true }, [{ key: 'a', value: true }]],
    ['[string, number]', ['a', 1], { item0: 'a', item1: 1 }],
    ['number | undefined', 0, 0],
    ['(string | null)[]', ['a', null], [{ value: 'a' }, {}]],
    ['number | null | undefined', null, {}],
    ['string | number', 'a', { value_type: 'string', value: { value: 'a' } }],
    ["{ k: 'a' } | { k: 'b'; n: number }", { k: 'b', n: 1 }, { value_type: 'b', value: { k: 'b', n: 1 } }],
    ['Nest', [[]], [{ value: [] }]],
  ];
  const source = (first) => `import type * as rpc from 'shardrpc';
    type Nest = Nest[];
    interface All { ${first} ${fields.map(([type], at) => `f${at}: ${type};`).join(' ')} }
    ${marked('demo.Kinds', 'echo(all: All): All')}`;
  const project = newProject(context);
  project.generate(source('old?: string;'));
  project.generate(source(''), { fbs: true });
  const { Kinds } = await project.load('out/demo.Kinds/contract.ts');
  const { args, result } = flatCodecOf(Kinds.methods.echo);
  const [value, json] = [1, 2].map((column) =>
    Object.fromEntries(fields.map((row, at) => [`f${at}`, row[column]])),
  );
  for (const [table, payload, expected] of [
    ['EchoArguments', encode(args, [value]), { all: json }],
    ['EchoReply', encode(result, value), { result: json }],
  ]) {
    project.write('call.bin', payload);
    const flags = ['--json', '--strict-json', '--raw-binary', '--root-type', `demo.Kinds.${table}`];
    flatc(project, ...flags, 'out/demo.Kinds/schema.fbs', '--', 'call.bin');
    assert.deepEqual(JSON.parse(project.read('call.json')), expected);
  }
});

test(
  'the schema gives the names, key and signature that the generated contract has',
  options,
  async (context) => {
    const project = newProject(context);
    project.generate(
      `/** @rpc demo.my-api */
    export class Api {
      /** @shardBy user.id */
      größe(user: { id: string; mood: '"\\\\😀' | 'calm' }, photo: Uint8Array, note?: string): number[] { return []; }
      ping(times: number): void {}
    }`,
      { fbs: true },
    );
    const path = 'out/demo.my-api/schema.fbs';
    flatc(project, '--binary', '--schema', path);
    const contracts = await project.load('out/demo.my-api/contract.ts');
    const { name, methods } = Object.values(contracts).find((each) => each.methods);
    const attributes = (key) =>
      Array.from(project.read(path).matchAll(new RegExp(`${key}: (".*")`, 'g')), ([, text]) =>
        JSON.parse(text),
      );
    const signatures = Object.values(methods).map((each) => describe(each).json);
    assert.deepEqual(attributes('wire_name'), [name, ...Object.keys(methods)]);
    assert.deepEqual(attributes('shard_key'), ['[0,"id"]']);
    assert.deepEqual(attributes('signature'), signatures);
    for (const signature of signatures) assert(project.read('schema.bfbs').includes(signature));
  },
);

test('a field is required just where a payload without it is refused', options, async (context) => {
  const fields = [
    ['string', 'a'],
    ['Uint8Array', [1]],
    ['number[]', [1]],
    ['Record<string, number>', []],
    ['[number]', {}],
    ['{ n: number }', {}],
    ['string | number', { value_type: 'string', value: { value: 'a' } }],
    ['number', 1],
    ['Date', 1],
    ["'x' | 'y'", 'y'],
    ['string | undefined', 'a'],
    ['number[] | null', [1]],
    ['number | null | undefined', {}],
  ];
  const project = newProject(context);
  const params = fields.map(([type], at) => `f${at}: ${type}`).join(', ');
  project.generate(marked('demo.Kinds', `take(${params}): void`), { fbs: true });
  const schema = project.read('out/demo.Kinds/schema.fbs');
  project.write('lax.fbs', schema.replaceAll(' (required)', ''));
  const { Kinds } = await project.load('out/demo.Kinds/contract.ts');
  const { args } = flatCodecOf(Kinds.methods.take);
  for (const omitted of fields.keys()) {
    const entries = fields.map(([, json], at) => [`f${at}`, json]).toSpliced(omitted, 1);
    project.write('call.json', JSON.stringify(Object.fromEntries(entries)));
    flatc(project, '--binary', '--root-type', 'demo.Kinds.TakeArguments', 'lax.fbs', 'call.json');
    const read = () => decode(args, new Uint8Array(readFileSync(project.path('call.bin'))));
    if (new RegExp(` f${omitted}: .*required`).test(schema)) assert.throws(read, /missing/);
    else read();
  }
});
