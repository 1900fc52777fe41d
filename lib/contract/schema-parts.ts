/** Where a type has a `t.schema`. */
import { type AnyType, type LazyShape, type Shape, shapeOf, targetOf } from './shape.js';

type Layer = Shape | LazyShape;

function partsOf(layer: Layer): readonly AnyType[] {
  if (layer.kind === 'lazy') return [targetOf(layer)];
  return 'item' in layer ? [layer.item] : 'items' in layer ? layer.items : [];
}

function layersOf(type: AnyType, entersCallbacks: boolean): Layer[] {
  const layers = new Set([type as Layer]);
  for (const layer of layers)
    if (entersCallbacks || layer.kind !== 'callback')
      for (const part of partsOf(layer)) layers.add(part as Layer);
  return [...layers];
}

/** Whether it is a `t.schema`, under any `t.lazy` and `t.describe`. `shapeOf` makes sure that those end. */
export function isSchema(type: AnyType): boolean {
  const layer = type as Layer;
  return layer.kind === 'lazy' && (layer.schema !== undefined || isSchema(targetOf(layer)));
}

const answers = new WeakMap<AnyType, boolean>();

/** Those of a callback do not count: it checks its own calls. The type must be finite, which `describe` makes sure of. */
export function hasSchemas(type: AnyType): boolean {
  let answer = answers.get(type);
  if (answer === undefined)
    answers.set(type, (answer = layersOf(type, false).some((layer) => 'schema' in layer)));
  return answer;
}

/** The conversion of a `t.oneOf` with `choose` only tags a value. The user's own may make anything of it. */
function isChosenOneOf({ item }: Shape & { kind: 'custom' }): boolean {
  const shape = shapeOf(item);
  return 'bare' in shape && !('byValue' in shape);
}

/** Throws if a schema is where nothing would check it. */
export function assertCheckable(type: AnyType, subject: string): void {
  for (const layer of layersOf(type, true)) {
    if (layer.kind === 'stream' && hasSchemas(layer.item))
      throw new TypeError(
        `${subject} has a t.schema in a t.stream, whose items are not checked. ` +
          'Declare the item with the other types of t, and parse each where it is read.',
      );
    if (layer.kind === 'custom' && !isChosenOneOf(layer) && hasSchemas(layer.item))
      throw new TypeError(
        `${subject} has a t.schema in a t.custom, whose decode would get it unchecked. ` +
          "Make the value in the schema's own transform instead.",
      );
  }
}
