import type { ts } from 'ts-morph';
import { stepTo } from '../../codec/value-error.js';
import type { Names } from '../model.js';
import { pascalCase, suffixed } from '../names.js';
import type { Problem } from '../problems.js';
import { isLibrary, placeOf } from './project.js';

/** The way from a marked declaration to one of the types in it. */
export class Trail {
  /**
   * @param node The nearest declaration in the user's own code.
   * @param hint A name for a type here that has none.
   */
  constructor(
    readonly node: ts.Node,
    readonly path: string,
    readonly hint: Names,
    readonly depth = 0,
  ) {}

  /** At a marked declaration, or a member of one. */
  static from(node: ts.Node, path: string, hint = ''): Trail {
    return new Trail(node, path, { name: hint, formerName: hint });
  }

  into(step: string, hint: string, node?: ts.Node): Trail {
    const nearest = node === undefined || isLibrary(node.getSourceFile()) ? this.node : node;
    return new Trail(nearest, this.path + step, suffixed(this.hint, hint), this.depth + 1);
  }

  named(hint: Names): Trail {
    return new Trail(this.node, this.path, hint, this.depth);
  }

  parameter(name: string, node: ts.Node | undefined): Trail {
    return this.into(` parameter ${name}`, pascalCase(name), node);
  }

  field(name: string, owner: Names, node: ts.Node | undefined): Trail {
    return this.into(stepTo(name), '', node).named(suffixed(owner, pascalCase(name)));
  }

  problem(what: string, suggestion: string): Problem {
    const path = this.path.length > 160 ? `${this.path.slice(0, 160)}...` : this.path;
    return { place: placeOf(this.node), message: `${path} ${what}`, suggestion };
  }
}
