import type { Registered } from '../link.js';
import { type Declared, findConflict, findMessageConflicts, type Schema } from '../schema.js';
import type { Operation, Read } from '../store.js';
import type { StoreWriter } from './store-writer.js';

const parseSchema = (text: string): Schema => JSON.parse(text) as Schema;

/** The schemas of a server's stateful services. Each distinct one is a revision, which every stored value names. */
export class Catalog {
  private readonly services = new Map<string, Registered>();
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly writer: StoreWriter,
    private readonly read: Read,
    private readonly isInCluster: boolean,
  ) {}

  get all(): Registered[] {
    return [...this.services.values()];
  }

  /** Rejects, and stores nothing, if the code could not read what the store has. */
  register(declared: readonly Declared[]): Promise<void> {
    const registered = this.last.then(() => this.registerNow(declared));
    this.last = registered.catch(() => {});
    return registered;
  }

  /** Reads the revisions that other servers have added. */
  async refresh(): Promise<void> {
    for (const { name, revision } of this.all) {
      const texts = await this.read('schemas', name);
      if (texts.length > this.services.get(name)!.schemas.length)
        this.services.set(name, { name, revision, schemas: texts.map(parseSchema) });
    }
  }

  private async registerNow(declared: readonly Declared[]): Promise<void> {
    const added: Registered[] = [];
    const operations: Operation[] = [];
    for (const each of declared) {
      const { name } = each;
      const text = JSON.stringify(each.schema);
      const running = this.services.get(name);
      if (running !== undefined) {
        if (JSON.stringify(running.schemas[running.revision - 1]) === text) continue;
        throw new Error(`The stored types of ${name} differ between two threads of this server. Restart it.`);
      }
      if (name.includes('\0')) throw new Error('The name of a stateful service cannot have a NUL in it');
      const texts = await this.read('schemas', name);
      const schemas = texts.map(parseSchema);
      let revision = texts.indexOf(text) + 1;
      const conflict = await this.conflictOf(each, schemas, revision);
      if (conflict !== undefined) throw new Error(`${name} does not fit its store: ${conflict}`);
      if (revision === 0) {
        revision = schemas.push(each.schema);
        operations.push({ type: 'putSchema', service: name, revision, schema: text });
      }
      added.push({ name, revision, schemas });
    }
    const failure = operations.length > 0 ? await this.writer.apply(operations) : undefined;
    if (failure !== undefined) throw new Error(failure.detail);
    // Another server may have been first to give those revisions a schema.
    if (operations.length > 0 && this.isInCluster) return this.registerNow(declared);
    for (const each of added) this.services.set(each.name, each);
  }

  /** @param own The revision that the code's schema is, or 0. */
  private async conflictOf(
    declared: Declared,
    schemas: readonly Schema[],
    own: number,
  ): Promise<string | undefined> {
    for (const [at, stored] of schemas.entries()) {
      const conflict = findConflict(declared, stored, own > 0 && at >= own);
      if (conflict !== undefined) return conflict;
      for (const [method, reason] of findMessageConflicts(declared, stored))
        if (await this.read('hasMessages', declared.name, method, at + 1)) return reason;
    }
    return undefined;
  }
}
