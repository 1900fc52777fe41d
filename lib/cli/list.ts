import type { Catalog, ContractEntry, MethodEntry } from '../contract/reflection.js';
import type { Signature } from '../contract/signature.js';
import { type Command, Exit, parse, UsageError } from './command.js';
import { CONNECTION_FLAGS, CONNECTION_HELP, destinationOf, withConnection } from './connection.js';
import { formatSignature } from '../contract/notation.js';
import { printLine } from './terminal.js';

function methodLine({ name, signature: json, idempotent, readonly, proc }: MethodEntry): string {
  const signature = JSON.parse(json) as Signature;
  const options: string[] = [];
  if (signature.key !== undefined) {
    const [at, ...path] = signature.key;
    options.push(`shardBy ${[signature.names?.[Number(at)] ?? at, ...path].join('.')}`);
  }
  if (idempotent) options.push(readonly ? 'readonly' : 'idempotent');
  if (proc !== undefined) options.push(`proc ${proc}`);
  return `  ${formatSignature(name, signature)}${options.length > 0 ? `  [${options.join(', ')}]` : ''}`;
}

function heading({ name }: ContractEntry, names: readonly string[]): string {
  if (names.length === 0) return `${name} (by reference)`;
  if (names.length === 1 && names[0] === name) return name;
  return `${name} (named ${names.map((each) => JSON.stringify(each)).join(', ')})`;
}

function* linesOf({ objects, contracts }: Catalog): Iterable<string> {
  const names = contracts.map((): string[] => []);
  for (const { name, contract } of objects) names[contract].push(name);
  for (const [index, contract] of contracts.entries()) {
    if (index > 0) yield '';
    yield heading(contract, names[index]);
    yield* contract.methods.map(methodLine);
    if (contract.errors.length > 0) yield `  throws ${contract.errors.join(', ')}`;
  }
}

function jsonOf({ objects, contracts }: Catalog): string {
  return JSON.stringify({
    objects: objects.map((object) => ({ ...object, service: contracts[object.contract].name })),
    contracts: contracts.map((contract) => ({
      ...contract,
      methods: contract.methods.map((each) => ({
        ...each,
        signature: JSON.parse(each.signature) as unknown,
      })),
    })),
  });
}

export const list: Command = {
  summary: "print a server's services and methods",
  help: `Usage: shardrpc list ADDRESS [options]

ADDRESS is a port, HOST:PORT, unix:PATH, or a tls://, ws:// or wss:// URL. The server must have reflection on.

      --json                print everything as one line of JSON
${CONNECTION_HELP}`,

  async run(args) {
    const { values, positionals } = parse(args, { ...CONNECTION_FLAGS, json: { type: 'boolean' } });
    if (positionals.length !== 1) throw new UsageError('Name one address');
    await withConnection(destinationOf(positionals[0], values), async ({ catalog }) => {
      for (const line of values.json ? [jsonOf(catalog)] : linesOf(catalog))
        if (!(await printLine(line))) break;
    });
    return Exit.OK;
  },
};
