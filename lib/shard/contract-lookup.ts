/**
 * Finds the contract of a handler module that exports plain handlers, and so does not say what it implements. A module
 * that uses `implement` needs none of this.
 *
 * Most contracts are rebuilt from their outlines. One with code in it cannot be, so the shard looks among the contracts
 * that its modules have defined, for one with the same outline whose stack trace shows the same files. Failing that, it
 * imports the module that defined the server's. It refuses to choose between several.
 */
import { realpathSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { differenceFrom, type Outline, rebuildContract } from '../contract/outline.js';
import { DEFINED, ORIGIN, type Service } from '../contract/service.js';
import { contractsFrom, describe } from '../contract/signature.js';

/** Where the server's thread defined a contract. */
export interface ContractOrigin {
  /** The file that called `service`, and then those of its callers. Empty if there is no stack trace. */
  readonly files: readonly string[];
  /** The first of them, if a shard may import it. */
  readonly moduleUrl: string | undefined;
}

const REMEDY = 'Name the contract in the handler module: export default implement(Contract, handlers).';

/** On the server's thread. Returns nothing for a contract that a shard can rebuild. */
export function originOf(
  contract: Service,
  mountedAt: Error,
  needsErrors: boolean,
): ContractOrigin | undefined {
  if (!hasCode(contract, needsErrors)) return undefined;
  const files = definingFiles(contract);
  const file = files.at(0);
  // Importing the program's entry, or the module that calls `mount`, would start the server again in each shard.
  const importable =
    file !== undefined && file !== callingFiles(mountedAt)[0] && file !== realPath(process.argv[1]);
  return { files, moduleUrl: importable ? pathToFileURL(file).href : undefined };
}

/** Conversions are code, and so are the error classes that a callback or a reference may throw at a handler. */
function hasCode(root: Service, needsErrors: boolean): boolean {
  const contracts = contractsFrom(root);
  const methods = contracts.flatMap(({ methods }) => Object.values(methods).map(describe));
  return (
    methods.some(({ needsCode }) => needsCode) ||
    ((needsErrors || methods.some(({ hasReferences }) => hasReferences)) &&
      contracts.some(({ errors }) => errors.length > 0))
  );
}

/** On a shard. It collects the contracts that are defined from its construction until `close`. */
export class ContractLookup {
  private readonly defined = ((globalThis as { [DEFINED]?: Service[] })[DEFINED] ??= []);
  /** By handler module, those that were defined while it loaded. */
  private readonly definedBy = new Map<string, Service[]>();

  constructor(private readonly importModule: (url: string) => Promise<unknown>) {}

  /** Runs `load`, which loads a handler module, and notes what it defines. */
  async watch<T>(handlersUrl: string, load: () => Promise<T>): Promise<T> {
    const before = this.defined.length;
    const loaded = await load();
    if (!this.definedBy.has(handlersUrl)) this.definedBy.set(handlersUrl, this.defined.slice(before));
    return loaded;
  }

  /** Call it once the handler module has loaded. */
  async find(handlersUrl: string, outline: Outline, origin: ContractOrigin | undefined): Promise<Service> {
    if (origin === undefined) return this.withErrorClasses(outline) ?? rebuildContract(outline);
    const all = await this.candidates(outline, origin);
    // Handler modules that were bundled apart have a copy each.
    const own = all.filter((contract) => this.definedBy.get(handlersUrl)?.includes(contract));
    const candidates = own.length > 0 ? own : all;
    if (candidates.length === 1) return candidates[0];
    const { name } = outline[0];
    if (candidates.length > 1)
      throw new Error(`${candidates.length} contracts have the name and the types of ${name}. ${REMEDY}`);
    if (this.matching(outline).length > 0)
      throw new Error(`the shard has a ${name} that was made elsewhere than the mounted one. ${REMEDY}`);
    if (outline.some(({ methods }) => methods.some(({ needsCode }) => needsCode))) {
      throw new Error(
        'the contract has a t.custom or a t.flatbuffer, or a t.schema or a typed array, ' +
          'whose code a shard must import. ' +
          `Define it in a module of its own. ${REMEDY}`,
      );
    }
    // Only its error classes are missing.
    return rebuildContract(outline);
  }

  close(): void {
    delete (globalThis as { [DEFINED]?: Service[] })[DEFINED];
  }

  /** A rebuilt contract knows its errors only by their names, so one that the shard has loaded anyway is better. */
  private withErrorClasses(outline: Outline): Service | undefined {
    const names = outline[0].errors.join();
    const found = names === '' ? [] : this.matching(outline);
    return found.length === 1 && found[0].errors.map(({ name }) => name).join() === names
      ? found[0]
      : undefined;
  }

  private async candidates(outline: Outline, { files, moduleUrl }: ContractOrigin): Promise<Service[]> {
    // A test runner or a loader may have frames of its own below those that the two threads share.
    const fromSameFiles = (): Service[] =>
      this.matching(outline).filter((each) => definingFiles(each).every((file, at) => file === files[at]));
    const found = fromSameFiles();
    if (found.length > 0) return found;
    // A bundler gives the server and the handler module a copy each, in different files.
    if (moduleUrl === undefined) return this.matching(outline);
    await this.importModule(moduleUrl);
    return fromSameFiles();
  }

  private matching(outline: Outline): Service[] {
    return this.defined.filter((contract) => differenceFrom(outline, contract) === undefined);
  }
}

function definingFiles(contract: Service): string[] {
  return callingFiles((contract as { [ORIGIN]?: Error })[ORIGIN]);
}

/** The files of the calls that led to the function which made `error`, innermost first, as far as Node's own. */
function callingFiles(error: Error | undefined): string[] {
  const frames = String(error?.stack)
    .split('\n')
    .filter((line) => /^\s+at /.test(line));
  const files: string[] = [];
  for (const frame of frames.slice(1)) {
    const place = (/^\s+at [^(/]*\((.*):\d+:\d+\)$/.exec(frame) ??
      /^\s+at (?:async )?(.*):\d+:\d+$/.exec(frame))?.[1];
    if (place?.startsWith('node:')) break;
    const file = realPath(place?.startsWith('file:') ? fileURLToPath(place) : place);
    if (file !== undefined) files.push(file);
    // If the direct caller is unknown, the next file must not be taken for it.
    else if (files.length === 0) break;
  }
  return files;
}

function realPath(path: string | undefined): string | undefined {
  try {
    return path !== undefined && isAbsolute(path) ? realpathSync(path) : undefined;
  } catch {
    return undefined;
  }
}
