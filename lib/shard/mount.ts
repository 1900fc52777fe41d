/**
 * Gets a contract to a thread. Most contracts are rebuilt there from their signatures. One with functions in it
 * (`t.custom`, `t.flatbuffer`) cannot be, so the thread takes it from the module that defines it.
 */
import { realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { methodFrom } from '../contract/rebuild.js';
import { ORIGIN, service, type Service } from '../contract/service.js';
import { contractsFrom, describe } from '../contract/signature.js';

interface ContractDescription {
  readonly name: string;
  readonly methods: readonly { name: string; signature: string; context: boolean }[];
}

/** A contract, in a form that can be posted to a thread. */
export interface PortableContract {
  /** The contract, and then those that its references lead to. */
  readonly contracts: readonly ContractDescription[];
  readonly needsCode: boolean;
  /** Its callbacks may throw classes of its own, which only its module has. */
  readonly wantsCode: boolean;
  /** The module that defines it, if a shard may import that. */
  readonly contractUrl: string | undefined;
}

export interface Mount extends PortableContract {
  readonly name: string;
  readonly moduleUrl: string;
  readonly data: unknown;
  readonly shards: number;
}

function describeContract({ name, methods }: Service): ContractDescription {
  return {
    name,
    methods: Object.entries(methods).map(([name, declared]) => ({
      name,
      signature: describe(declared).json,
      context: declared.context,
    })),
  };
}

/** @param mountedAt Made by the function that the user called. */
export function portableContract(root: Service, mountedAt: Error): PortableContract {
  const contracts = contractsFrom(root);
  const descriptions = contracts.flatMap(({ methods }) => Object.values(methods).map(describe));
  const needsCode = descriptions.some((each) => each.needsCode);
  const wantsCode =
    needsCode ||
    (descriptions.some((each) => each.hasReferences) && contracts.some(({ errors }) => errors.length > 0));
  return {
    contracts: contracts.map(describeContract),
    needsCode,
    wantsCode,
    contractUrl: wantsCode ? contractUrlOf(root, mountedAt) : undefined,
  };
}

/** Importing the program's entry, or the module that calls `mount`, would start the server again in each shard. */
function contractUrlOf(contract: Service, mountedAt: Error): string | undefined {
  const file = callerOf((contract as { [ORIGIN]?: Error })[ORIGIN]);
  if (file === undefined || file === callerOf(mountedAt) || file === realPath(process.argv[1]))
    return undefined;
  return pathToFileURL(file).href;
}

/** The file that called the function which made `error`. */
function callerOf(error: Error | undefined): string | undefined {
  const frame =
    String(error?.stack)
      .split('\n')
      .filter((line) => /^\s+at /.test(line))[1] ?? '';
  const place = (/^\s+at [^(/]*\((.*):\d+:\d+\)$/.exec(frame) ??
    /^\s+at (?:async )?(.*):\d+:\d+$/.exec(frame))?.[1];
  return realPath(place?.startsWith('file:') ? fileURLToPath(place) : place);
}

function realPath(path: string | undefined): string | undefined {
  try {
    return path !== undefined && isAbsolute(path) ? realpathSync(path) : undefined;
  } catch {
    return undefined;
  }
}

export function rebuildContract({ contracts }: PortableContract): Service {
  const rebuilt: Service[] = contracts.map(({ name, methods }) => {
    const find = (wanted: string | undefined) => rebuilt.find((contract) => contract.name === wanted);
    return service(
      name,
      Object.fromEntries(methods.map((each) => [each.name, methodFrom(each.signature, each.context, find)])),
    );
  });
  return rebuilt[0];
}

/** Finds the contract among those that this thread's modules have defined. */
export function findContract(
  { contracts: [root] }: PortableContract,
  defined: readonly Service[],
): Service | undefined {
  const wanted = JSON.stringify(root);
  return defined.find(
    (contract) => contract.name === root.name && JSON.stringify(describeContract(contract)) === wanted,
  );
}
