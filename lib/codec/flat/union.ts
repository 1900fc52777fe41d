import { checkVariant } from '../checks.js';
import { checkObject } from '../objects.js';
import { Search } from '../one-of/search.js';
import type { Variants } from '../one-of/variants.js';
import type { Reader } from '../reader.js';
import { malformed, ValueError, within } from '../value-error.js';
import type { Writer } from '../writer.js';
import { fieldOffset, openTable, TableLayout } from './layout.js';
import { offsetCodec, type SlotCodec } from './slot.js';

/** A table that holds one FlatBuffers union: the variant's number, counted from 1, and the offset of its table. */
class UnionTable {
  private readonly layout = new TableLayout([1, 4], true);
  /** Set by `open`: the slot of the variant's value. */
  private valueSlot = 0;

  constructor(private readonly variants: readonly SlotCodec[]) {}

  write(writer: Writer, slot: number, index: number, value: unknown): void {
    const { layout } = this;
    const table = layout.begin(writer, slot);
    writer.view.setUint8(table + layout.offsets[0], index + 1);
    this.variants[index].write(writer, table + layout.offsets[1], value);
    writer.leave();
  }

  /** Returns the index of the variant. Follow it with `read`. */
  open(reader: Reader, slot: number): number {
    const table = openTable(reader, slot, 2);
    const { view, vtable } = reader;
    const typeAt = fieldOffset(view, vtable, 0, 1);
    const valueAt = fieldOffset(view, vtable, 1, 4);
    const index = typeAt === 0 ? -1 : view.getUint8(table + typeAt) - 1;
    if (index < 0 || valueAt === 0) throw malformed('a union holds no variant');
    if (index >= this.variants.length)
      throw new ValueError(`the receiver's union has no variant number ${index + 1}`);
    this.valueSlot = table + valueAt;
    return index;
  }

  read(reader: Reader, index: number): unknown {
    const value = this.variants[index].read(reader, this.valueSlot);
    reader.leave();
    return value;
  }
}

/**
 * For values of the form `{ type, value }`.
 * @param isBare The user's value is only the `value`, so the path of a fault has no step for that.
 */
export function unionCodec(
  names: readonly string[],
  variants: readonly SlotCodec[],
  isBare = false,
): SlotCodec {
  const valueStep = isBare ? '' : '.value';
  const indexes = new Map(names.map((name, index) => [name, index]));
  const table = new UnionTable(variants);
  return offsetCodec(
    (writer, slot, union) => {
      const { type, value } = checkObject(union);
      let index = -1;
      try {
        index = checkVariant(indexes, type);
        table.write(writer, slot, index, value);
      } catch (error) {
        throw within(error, index < 0 ? '.type' : valueStep);
      }
    },
    (reader, slot) => {
      const index = table.open(reader, slot);
      try {
        return { type: names[index], value: table.read(reader, index) };
      } catch (error) {
        throw within(error, valueStep);
      }
    },
  );
}

// The unions of one payload share a search, so that an inner one need not look again at what an outer one has seen.
let last: { writer: Writer; payloadId: number; search: Search } | undefined;

function searchOf(writer: Writer): Search {
  if (last?.writer !== writer || last.payloadId !== writer.payloadId)
    last = { writer, payloadId: writer.payloadId, search: new Search(writer.maxDepth) };
  return last.search;
}

/** For bare values, whose variant is picked from the value. */
export function oneOfCodec(variants: Variants, codecs: readonly SlotCodec[]): SlotCodec {
  const table = new UnionTable(codecs);
  return offsetCodec(
    (writer, slot, value) => table.write(writer, slot, variants.pick(value, searchOf(writer)), value),
    (reader, slot) => table.read(reader, table.open(reader, slot)),
  );
}
