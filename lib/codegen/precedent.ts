/** What a group's lock settles about how its source is read, so that generating again breaks nobody unasked. */
import { generationsOf, type Lock } from './lock.js';
import type { Group, Labels } from './model.js';

export class Precedent {
  /** The first edition has no brands, and takes a union that spells out JSON for a union like any other. */
  readonly isFirstEdition: boolean;
  readonly aliases: Group['aliases'];
  private readonly lock: Lock | undefined;

  /** @param acceptBreaking Leaves nothing but the former names. */
  constructor(lock: Lock | undefined, acceptBreaking: boolean) {
    const isFirstEdition = lock !== undefined && lock.edition === undefined;
    this.aliases = isFirstEdition ? 'all' : (lock?.aliases ?? []);
    this.isFirstEdition = isFirstEdition && !acceptBreaking;
    this.lock = acceptBreaking ? undefined : lock;
  }

  hasMethod(serviceName: string, name: string): boolean {
    return this.lock?.methods[`${serviceName}.${name}`] !== undefined;
  }

  /** How a numeric enum has crossed the wire so far, if it has. */
  formOfEnum(name: string, labels: Labels): 'flags' | 'closed' | undefined {
    const { methods, stored } = this.lock ?? {};
    const wires = Object.values({ ...methods, ...stored }).flatMap((locked) => generationsOf(locked!));
    const present = new Map(labels);
    const recorded = wires.flatMap((wire) => Object.values(wire.labels ?? {}).flatMap((each) => each ?? []));
    if (recorded.some(([label]) => label === `${name}.${labels[0][0]}`)) return 'flags';
    const isClosed = wires.some((wire) =>
      wire.signature.types.some(({ values = [] }, index) => {
        // An enum that is a part of a wider union has no labels in the lock.
        const members = wire.labels?.[index]?.map(([label]) => present.has(label));
        const fits = members ?? labels.map(([, value]) => values.includes(value));
        return values.length > 0 && fits.every(Boolean);
      }),
    );
    return isClosed ? 'closed' : undefined;
  }
}
