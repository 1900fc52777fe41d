import { type Reader, STRUCTURE_UNITS } from '../reader.js';
import { malformed } from '../value-error.js';
import type { Writer } from '../writer.js';
import { followOffset } from './slot.js';

/** Where the fields of one kind of table go. Each has a slot whether it is present or not. */
export class TableLayout {
  /** The offset of each field from the start of the table. */
  readonly offsets: number[];
  readonly size: number;
  private readonly alignment: number;
  private readonly vtableWords: Int32Array;
  // Which payload the vtable was last written to, and where, so that later tables of that payload can point at it.
  private sharedWriter: Writer | undefined = undefined;
  private sharedPayloadId = -1;
  private sharedVtable = 0;

  /**
   * @param sizes The size of each field's slot. Zero for a field that is never present.
   * @param allPresent No field is ever left out, so the tables of one payload can share a vtable.
   */
  constructor(
    sizes: readonly number[],
    private readonly allPresent: boolean,
  ) {
    this.offsets = sizes.map(() => 0);
    let end = 4;
    // Widest first: then no field needs padding.
    for (const size of [8, 4, 2, 1]) {
      for (let field = 0; field < sizes.length; field++) {
        if (sizes[field] !== size) continue;
        this.offsets[field] = end;
        end += size;
      }
    }
    this.size = (end + 3) & ~3;
    this.alignment = sizes.includes(8) ? 8 : 4;
    const entries = [4 + 2 * sizes.length, this.size, ...this.offsets];
    this.vtableWords = new Int32Array((entries.length + 1) >> 1);
    entries.forEach((entry, at) => (this.vtableWords[at >> 1] |= entry << (16 * (at & 1))));
  }

  /** Appends a zeroed table, points `slot` at it, and returns its position. Pair it with `writer.leave()`. */
  begin(writer: Writer, slot: number): number {
    writer.enter();
    const words = this.vtableWords;
    const shared = this.sharedPayloadId === writer.payloadId && this.sharedWriter === writer;
    const vtableSize = shared ? 0 : words.length * 4;
    writer.align(this.alignment, vtableSize + 4);
    const start = writer.reserve(vtableSize + this.size);
    const table = start + vtableSize;
    const out = writer.region.words;
    if (!shared) {
      for (let word = 0; word < words.length; word++) out[(start >> 2) + word] = words[word];
      this.sharedVtable = start;
      this.sharedWriter = writer;
      if (this.allPresent) this.sharedPayloadId = writer.payloadId;
    }
    out[table >> 2] = table - this.sharedVtable;
    for (let word = (table >> 2) + 1, last = writer.end >> 2; word < last; word++) out[word] = 0;
    out[slot >> 2] = table - slot;
    return table;
  }

  /** The words that `begin` writes for a root table, from the payload's start to the table's first field. */
  rootPrefix(): number[] {
    const words = [...this.vtableWords];
    const padding = this.alignment === 8 && words.length % 2 === 1 ? [0] : [];
    return [4 * (1 + padding.length + words.length), ...padding, ...words, 4 * words.length];
  }
}

/** Marks a field of a table that was just begun as absent. */
export function omitField(writer: Writer, table: number, field: number): void {
  const vtable = table - writer.view.getInt32(table, true);
  writer.view.setUint16(vtable + 4 + 2 * field, 0, true);
}

/**
 * Follows `slot` to a table, checks it and its vtable, and returns its position. The vtable's position is
 * left in `reader.vtable`. Pair it with `reader.leave()`.
 */
export function openTable(reader: Reader, slot: number, fields: number): number {
  reader.enter();
  reader.spend(fields + 4 * STRUCTURE_UNITS);
  const { view, end } = reader;
  const table = followOffset(reader, slot);
  const vtable = table - view.getInt32(table, true);
  if (vtable < reader.start || vtable > end - 4) throw malformed('a vtable lies outside it');
  const vtableSize = view.getUint16(vtable, true);
  if (vtableSize < 4 || (vtableSize & 1) !== 0 || vtableSize > end - vtable)
    throw malformed('a bad vtable size');
  if (view.getUint16(vtable + 2, true) > end - table) throw malformed('a table runs past its end');
  reader.vtable = vtable;
  return table;
}

/** The offset of a field from its table, checked against the table's size, or 0 if the field is absent. */
export function fieldOffset(view: DataView, vtable: number, field: number, size: number): number {
  const entry = 4 + 2 * field;
  if (entry >= view.getUint16(vtable, true)) return 0;
  const offset = view.getUint16(vtable + entry, true);
  if (offset !== 0 && (offset < 4 || offset + size > view.getUint16(vtable + 2, true))) {
    throw malformed('a field lies outside its table');
  }
  return offset;
}
