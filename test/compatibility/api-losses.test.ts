import assert from 'node:assert/strict';
import { it } from 'node:test';
import { apiLosses } from './api-losses.js';

const REPORT = `
## Entry point demo

open
type Options

## Exported declarations

interface Options extends Omit<Base, 'secret'> {
  readonly mode?: Mode;
  readonly limits: { depth: number };
}

function open(address: string, options?: Options): Nested<string>;
function open(port: number): void;

## Declarations that those reach

interface Base { name?: string; secret: string }
type Mode = 'fast' | 'safe';
type Nested<T> = T extends string ? Nested<T[]> : readonly T[];

## Command demo serve

--listen VALUE
`;

const lossesAfter = (from, to) => {
  const changed = REPORT.replaceAll(from, to);
  assert.notEqual(changed, REPORT);
  return apiLosses(REPORT, changed);
};

for (const [change, from, to] of [
  ['a new name', 'type Options', 'close\ntype Options'],
  ['a new member', 'depth: number', 'depth: number; width?: number'],
  ['a new optional parameter', 'port: number', 'port: number, host?: string'],
  ['a new alternative', "'safe'", "'new' | 'safe'"],
  ['a renamed parameter', 'address', 'url'],
  ['renamed types that are not exported', /Base|Mode|Nested/g, '$&2'],
  ['an inherited member that is now declared in place', "extends Omit<Base, 'secret'> {", '{ name?: string;'],
  ['a flag that is now repeatable', 'VALUE', 'VALUE (repeatable)'],
])
  it(`finds nothing lost by ${change}`, () => assert.deepEqual(lossesAfter(from, to), []));

for (const [change, from, to, lost] of [
  ['a removed export', '\nopen\n', '\n', 'Entry point demo: open'],
  ['a value that is now only a type', '\nopen\n', '\ntype open\n', 'Entry point demo: open'],
  ['a removed flag', '--listen', '--bind', 'Command demo serve: --listen VALUE'],
  ['a removed overload', 'function open(port: number): void;', '', 'open'],
  ['a new required parameter', 'port: number', 'port: number, host: string', 'open'],
  ['a member of another type', 'depth: number', 'depth: string', 'Options.limits.depth'],
  ['a member that is now required', 'mode?', 'mode', 'Options.mode'],
  ['a removed alternative', " | 'safe'", '', 'Options.mode'],
  ['a member that is no longer inherited', "'secret'>", "'secret' | 'name'>", 'Options.name'],
  ['a change inside a generic type', 'readonly T[]', 'T[]', 'open'],
])
  it(`finds what is lost by ${change}`, () => assert.deepEqual(lossesAfter(from, to), [lost]));
