import {
  type AnyType,
  canBeAbsent,
  type LazyShape,
  type Shape,
  shapeOf,
  targetOf,
} from '../../contract/shape.js';
import { Rules } from './rules.js';

/** A place for a value, such as a field or a result, with the wrappers of its type taken off. */
export interface Slot {
  /** Of the value, if there is one. It is a `custom` only where that is boxed, as a tuple of one. */
  shape?: Shape;
  /** The outermost `t.describe` that has a name. */
  named?: LazyShape;
  /** Of this place, and not of the named type. */
  doc?: string;
  /** From the innermost `t.schema` or `t.describe` with a JSON Schema, here or around this place. */
  rules?: Rules | undefined;
  mayBeNull?: boolean;
  mayBeAbsent?: boolean;
}

export function slotOf(type: AnyType, rules?: Rules): Slot {
  const slot: Slot = { rules };
  const layers = new Set([type]);
  for (const each of layers) {
    const layer = each as Shape | LazyShape;
    if (layer.kind === 'lazy') {
      if (layer.notes?.name) slot.named ??= layer;
      if (slot.named === undefined && layer.notes?.doc) slot.doc ??= layer.notes.doc;
      if (layer.notes?.jsonSchema) slot.rules = Rules.of(layer.notes.jsonSchema);
      layers.add(targetOf(layer));
    } else if (canBeAbsent(layer)) {
      slot[layer.kind === 'nullable' ? 'mayBeNull' : 'mayBeAbsent'] = true;
      if ('item' in layer) layers.add(layer.item);
    } else if (layer.kind === 'custom' && !canBeAbsent(shapeOf(layer.item))) layers.add(layer.item);
    else slot.shape = layer;
  }
  return slot;
}
