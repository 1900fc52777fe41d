import { checkVariant } from '../checks.js';
import { checkObject } from '../objects.js';
import { malformed, ValueError, within } from '../value-error.js';
import { fieldOffset, openTable, TableLayout } from './layout.js';
import { offsetCodec, type SlotCodec } from './slot.js';

/** A table that holds one FlatBuffers union: the variant's number, counted from 1, and the offset of its table. */
export function unionCodec(names: readonly string[], variants: readonly SlotCodec[]): SlotCodec {
  const indexes = new Map(names.map((name, index) => [name, index]));
  const layout = new TableLayout([1, 4], true);
  const [typeOffset, valueOffset] = layout.offsets;
  return offsetCodec(
    (writer, slot, union) => {
      const { type, value } = checkObject(union);
      let index = -1;
      try {
        index = checkVariant(indexes, type);
        const table = layout.begin(writer, slot);
        writer.view.setUint8(table + typeOffset, index + 1);
        variants[index].write(writer, table + valueOffset, value);
      } catch (error) {
        throw within(error, index < 0 ? '.type' : '.value');
      }
      writer.leave();
    },
    (reader, slot) => {
      const table = openTable(reader, slot, 2);
      const { view, vtable } = reader;
      const typeAt = fieldOffset(view, vtable, 0, 1);
      const valueAt = fieldOffset(view, vtable, 1, 4);
      const index = typeAt === 0 ? -1 : view.getUint8(table + typeAt) - 1;
      if (index < 0 || valueAt === 0) throw malformed('a union holds no variant');
      if (index >= names.length)
        throw new ValueError(`the receiver's union has no variant number ${index + 1}`);
      try {
        const value = variants[index].read(reader, table + valueAt);
        reader.leave();
        return { type: names[index], value };
      } catch (error) {
        throw within(error, '.value');
      }
    },
  );
}
