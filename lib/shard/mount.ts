/**
 * Gets a contract to a thread. Most contracts are rebuilt there from their signatures. One with functions in it
 * (`t.custom`, `t.flatbuffer`) cannot be, so the thread takes it from the module that defines it.
 */
import { realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { method, type Methods, ORIGIN, service, type Service } from '../contract/service.js';
import type { AnyType, LazyShape, Shape } from '../contract/shape.js';
import { describe, type Signature } from '../contract/signature.js';

/** A mounted service, in a form that can be posted to a thread. */
export interface Mount {
  readonly service: string;
  readonly methods: readonly { name: string; signature: string; context: boolean }[];
  readonly needsCode: boolean;
  /** The module that defines the contract, if a shard may import it. */
  readonly contractUrl: string | undefined;
  readonly moduleUrl: string;
  readonly data: unknown;
  readonly shards: number;
}

export function describeMethods(contract: Service): Mount['methods'] {
  return Object.entries(contract.methods).map(([name, declared]) => ({
    name,
    signature: describe(declared).json,
    context: declared.context,
  }));
}

export function needsCode(contract: Service): boolean {
  return Object.values(contract.methods).some((declared) => describe(declared).needsCode);
}

/** Importing the program's entry, or the module that calls `mount`, would start the server again in each shard. */
export function contractUrlOf(contract: Service, mountedAt: Error): string | undefined {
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

export function rebuildContract(mount: Mount): Service {
  const methods: Methods = Object.fromEntries(
    mount.methods.map(({ name, signature, context }) => {
      const { types, args, result, names, key } = JSON.parse(signature) as Signature;
      const shapes: AnyType[] = types.map(({ kind, of = [], ...labels }) => {
        const items = of.map((index): LazyShape => ({ kind: 'lazy', resolve: () => shapes[index] }));
        const single = ['array', 'set', 'record', 'optional', 'nullable'].includes(kind);
        return { kind, ...labels, ...(single ? { item: items[0] } : { items }) } as Shape;
      });
      const argumentTypes = args.map((index) => shapes[index]);
      return [
        name,
        method(argumentTypes, shapes[result], { context, names, shardBy: key as [number] | undefined }),
      ];
    }),
  );
  return service(mount.service, methods);
}

/** Finds the contract among those that this thread's modules have defined. */
export function findContract(mount: Mount, defined: readonly Service[]): Service | undefined {
  const wanted = JSON.stringify(mount.methods);
  return defined.find(
    (contract) => contract.name === mount.service && JSON.stringify(describeMethods(contract)) === wanted,
  );
}
