import { checkTuple } from '../checks.js';
import { propertyOf, structCheck } from '../objects.js';
import { Reader } from '../reader.js';
import { Region } from '../region.js';
import { expected, ValueError, within } from '../value-error.js';
import { fieldOffset, omitField, openTable, TableLayout } from './layout.js';
import { offsetCodec, type SlotCodec } from './slot.js';

export interface Field {
  readonly codec: SlotCodec;
  /** Whether `empty` is a value of its type, and is sent by leaving the field out. */
  readonly omissible: boolean;
  readonly empty: undefined | null;
  /** The field's part of the path in an error message. */
  readonly step: string;
}

/** A table and the JavaScript value that it stands for. */
export interface Table {
  /** The value is an object with these `names`, an array of the fields, or (for a box) the only field itself. */
  readonly form: 'object' | 'array' | 'box';
  readonly names: readonly string[];
  readonly fields: readonly Field[];
}

/** The codec of `t.void`. A valid value is left out of its table, so only a wrong value or payload gets here. */
export const voidCodec: SlotCodec = {
  size: 0,
  scalar: false,
  write(_writer, _slot, value) {
    throw expected('undefined', value);
  },
  read: () => undefined,
};

/** The codec of `t.retired`. It has no slot, so its field is absent whatever the value. */
export const retiredCodec: SlotCodec = { size: 0, scalar: false, write: () => {}, read: () => undefined };

const zeroReader = new Reader();
zeroReader.use(new Region(new Uint8Array(8)));

/** The value of a field that is not in the payload. Other FlatBuffers writers leave out a scalar that is zero. */
export function absentValue({ codec, omissible, empty }: Field): unknown {
  if (omissible) return empty;
  if (codec.scalar) return codec.read(zeroReader, 0);
  throw new ValueError('it is missing from the payload');
}

export function layoutOf({ fields }: Table): TableLayout {
  return new TableLayout(
    fields.map((field) => field.codec.size),
    fields.every((field) => !field.omissible),
  );
}

/** The codec of a table as loops over its fields, for where `eval` is forbidden. */
export function interpretTable(table: Table): SlotCodec {
  const { form, names, fields } = table;
  const layout = layoutOf(table);
  const checkStruct = structCheck(names);
  return offsetCodec(
    (writer, slot, value) => {
      const object = form === 'object' ? checkStruct(value) : undefined;
      const items = form === 'array' ? checkTuple(value, fields.length) : [value];
      const at = layout.begin(writer, slot);
      let index = 0;
      try {
        for (; index < fields.length; index++) {
          const { codec, omissible, empty } = fields[index];
          const item = object === undefined ? items[index] : propertyOf(object, names[index]);
          if (omissible && item === empty) omitField(writer, at, index);
          else codec.write(writer, at + layout.offsets[index], item);
        }
      } catch (error) {
        throw within(error, fields[index].step);
      }
      writer.leave();
    },
    (reader, slot) => {
      const at = openTable(reader, slot, fields.length);
      const { view, vtable } = reader;
      const object: Record<string, unknown> = {};
      const items: unknown[] = [];
      let index = 0;
      try {
        for (; index < fields.length; index++) {
          const field = fields[index];
          const offset = fieldOffset(view, vtable, index, field.codec.size);
          const item = offset === 0 ? absentValue(field) : field.codec.read(reader, at + offset);
          if (form !== 'object') items.push(item);
          else if (item !== undefined || !isOptional(field)) object[names[index]] = item;
        }
      } catch (error) {
        throw within(error, fields[index].step);
      }
      reader.leave();
      return form === 'object' ? object : form === 'array' ? items : items[0];
    },
  );
}

/** An optional property that is absent stays absent, rather than arriving as `undefined`. */
export function isOptional({ codec, omissible, empty }: Field): boolean {
  return omissible && empty === undefined && codec !== voidCodec;
}
