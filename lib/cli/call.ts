import { quote } from '../contract/errors.js';
import { methodFrom } from '../contract/rebuild.js';
import type { Catalog, MethodEntry } from '../contract/reflection.js';
import { service, type Service } from '../contract/service.js';
import type { Signature } from '../contract/signature.js';
import { convertArguments, loadArguments } from './arguments.js';
import { type Command, Exit, parse, UsageError } from './command.js';
import { CONNECTION_FLAGS, CONNECTION_HELP, destinationOf, withConnection } from './connection.js';
import { writeJson } from '../codec/json/write.js';
import { within } from '../codec/value-error.js';
import { printLine } from './terminal.js';

interface Callee {
  readonly objectName: string;
  readonly serviceName: string;
  readonly entry: MethodEntry;
}

const MAX_LISTED = 20;

function listed(names: readonly string[]): string {
  const distinct = [...new Set(names)];
  return (
    distinct.slice(0, MAX_LISTED).map(quote).join(', ') + (distinct.length > MAX_LISTED ? ', ...' : '') ||
    'none'
  );
}

function findCallee({ objects, contracts }: Catalog, label: string, name: string | undefined): Callee {
  const offered = objects.map((object) => ({
    objectName: object.name,
    contract: contracts[object.contract],
  }));
  // The names of services and of methods may both hold dots.
  const owners = offered.filter(({ contract }) => label.startsWith(`${contract.name}.`));
  if (owners.length === 0) {
    const services = listed(offered.map(({ contract }) => contract.name));
    throw new Error(`The server has no service for ${quote(label)}. It has: ${services}`);
  }
  const callees = owners.flatMap(({ objectName, contract: { name: serviceName, methods } }) =>
    methods
      .filter((entry) => label === `${serviceName}.${entry.name}`)
      .map((entry) => ({ objectName, serviceName, entry })),
  );
  if (callees.length === 0) {
    const methods = owners.flatMap(({ contract }) =>
      contract.methods.map((each) => `${contract.name}.${each.name}`),
    );
    throw new Error(`The server has no method ${quote(label)}. It has: ${listed(methods)}`);
  }
  const callee = callees.find(({ objectName, serviceName }) => objectName === (name ?? serviceName));
  if (callee !== undefined) return callee;
  const [{ serviceName }] = callees;
  const names = listed(callees.map(({ objectName }) => objectName));
  throw new Error(
    `No ${serviceName} is named ${quote(name ?? serviceName)}. Pass one of these as --name: ${names}`,
  );
}

/** With the one method. References are never called, so their contracts need none. */
function contractFor({ serviceName, entry }: Callee): Service {
  const method = methodFrom(entry.signature, false, (name) => service(name!, {}));
  return service(serviceName, { [entry.name]: method });
}

function jsonOf(types: Signature['types'], index: number, value: unknown): string {
  try {
    return writeJson(types, index, value);
  } catch (cause) {
    throw new Error(
      `The call has run, but its result cannot be printed: ${within(cause, 'the result').explain()}`,
      { cause },
    );
  }
}

async function printResult({ types, result }: Signature, value: unknown): Promise<void> {
  const { kind, of } = types[result];
  if (kind === 'void') return;
  const present = kind === 'optional' || kind === 'nullable' ? types[of![0]] : types[result];
  if (present.kind !== 'stream' || value === undefined || value === null) {
    await printLine(jsonOf(types, result, value));
    return;
  }
  for await (const item of value as AsyncIterable<unknown>)
    if (!(await printLine(jsonOf(types, present.of![0], item)))) break;
}

export const call: Command = {
  summary: 'call a method with JSON, and print its result',
  help: `Usage: shardrpc call ADDRESS Service.method [JSON...] [options]

ADDRESS is a port, HOST:PORT, unix:PATH, or a tls://, ws:// or wss:// URL. The server must have reflection on.
Each argument is JSON, @FILE for the JSON in a file, or - for that on standard input. A string needs no quotes.
Bytes are base64, dates are ISO 8601, and 64-bit integers are strings or digits. A stream prints an item per line.

      --name NAME           the object's name, if it is not that of its service
${CONNECTION_HELP}`,

  async run(args) {
    const { values, positionals } = parse(args, { ...CONNECTION_FLAGS, name: { type: 'string' } });
    const [address, label = '', ...words] = positionals;
    if (!label.includes('.')) throw new UsageError('Name an address, and then a method as Service.method');
    const destination = destinationOf(address, values);
    const given = await loadArguments(words);
    await withConnection(destination, async (connection) => {
      const callee = findCallee(connection.catalog, label, values.name);
      const signature = JSON.parse(callee.entry.signature) as Signature;
      if (signature.types.some(({ kind }) => kind === 'flatbuffer'))
        throw new Error(`${label} has a t.flatbuffer, whose schema reflection does not carry`);
      const stub = connection.get(contractFor(callee), callee.objectName);
      const invoke = stub[callee.entry.name] as (...args: unknown[]) => Promise<unknown>;
      await printResult(signature, await invoke(...convertArguments(given, label, signature)));
    });
    return Exit.OK;
  },
};
