import type { ts } from 'ts-morph';
import type { ServiceModel } from '../model.js';
import type { Precedent } from '../precedent.js';
import type { Problem } from '../problems.js';
import type { Conversion } from './conversions.js';
import type { TypeNames } from './type-names.js';

/** What the readers of one group share. */
export interface TypeHost {
  readonly checker: ts.TypeChecker;
  readonly names: TypeNames;
  readonly precedent: Precedent;
  readonly conversions: readonly Conversion[];
  /** The declarations of the enums that the user's code treats as bit flags. */
  readonly usedAsBits: ReadonlySet<ts.Node>;
  readonly problems: Problem[];
  readonly warnings: Problem[];
  /** The service of a class or an interface that is marked. */
  readonly serviceOf: (type: ts.Type) => ServiceModel | undefined;
}
