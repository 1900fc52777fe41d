/** A whole store as JSON lines, between a header and an end marker. `docs/internals/stored-format.md` specifies it. */
import { JsonSyntaxError } from '../../codec/json/scanner.js';
import { messageOf, quote } from '../../contract/errors.js';
import { type AddEntry, allEntries, ENTRY_TYPES, type EntryType, type Snapshot } from './admin.js';
import { Fields, readEntry } from './entry-reader.js';
import { addressFields, EntryWriter } from './entry-writer.js';
import { StoredTypes } from './stored-types.js';

const FORMAT = 'shardrpc-state';
const VERSION = 1;
// A shell that passes text through a code page changes this as it changes keys, and may leave valid JSON.
const SAMPLE = 'é€あ';

export async function* exportLines(snapshot: Snapshot): AsyncIterable<string> {
  const writer = new EntryWriter(await StoredTypes.of(snapshot), true);
  yield JSON.stringify({ format: FORMAT, version: VERSION, unicode: SAMPLE });
  let entries = 0;
  for await (const entry of allEntries(snapshot)) {
    const address = 'at' in entry ? `${addressFields(entry.at)},` : '';
    yield `{"type":"${entry.type}",${address}${writer.fieldsOf(entry)}}`;
    entries++;
  }
  yield JSON.stringify({ type: 'end', entries });
}

function checkHeader(line: string): void {
  let header: unknown;
  try {
    header = JSON.parse(line);
  } catch {
    // The next check says what is wrong.
  }
  const { format, version, unicode } = Object(header) as Record<string, unknown>;
  if (format !== FORMAT) throw new Error('it is not the header that shardrpc state STORE export writes');
  if (version !== VERSION)
    throw new Error(
      `it has the format ${JSON.stringify(version)}, and this version of shardrpc reads ${VERSION}`,
    );
  if (unicode !== SAMPLE)
    throw new Error(
      'a change of encoding has altered its text. Export to a FILE, and not through the shell, and import that FILE.',
    );
}

/** Checks the lines after the header, and hands on their entries. */
class Body {
  hasEnded = false;
  private readonly types = new StoredTypes();
  private entries = 0;
  private section = 0;

  constructor(private readonly add: AddEntry) {}

  async read(line: string): Promise<void> {
    if (this.hasEnded) throw new Error('it comes after the end marker');
    const fields = new Fields(line);
    const type = fields.text('type');
    if (type === 'end') return this.end(fields);
    const section = ENTRY_TYPES.indexOf(type as EntryType);
    if (section < 0) throw new Error(`there is no type ${quote(type)}`);
    if (section < this.section) throw new Error(`a ${type} cannot come after a ${ENTRY_TYPES[this.section]}`);
    this.section = section;
    const entry = readEntry(ENTRY_TYPES[section], fields, this.types);
    fields.assertAllTaken();
    if (entry.type === 'schema') this.types.add(entry);
    this.entries++;
    await this.add(entry);
  }

  private end(fields: Fields): void {
    const expected = fields.count('entries');
    fields.assertAllTaken();
    if (expected !== this.entries)
      throw new Error(`the end marker counts ${expected} entries, and the file has ${this.entries}`);
    this.hasEnded = true;
  }
}

/** Rejects, with the number of the line, unless the lines are one whole export. Blank lines are skipped. */
export async function importLines(lines: AsyncIterable<string>, add: AddEntry): Promise<void> {
  let body: Body | undefined;
  let number = 0;
  for await (const line of lines) {
    number++;
    if (line.trim() === '') continue;
    try {
      if (body === undefined) checkHeader(line);
      else await body.read(line);
    } catch (cause) {
      const why =
        cause instanceof JsonSyntaxError
          ? cause.message.replace('it is', 'it is cut short, or is')
          : messageOf(cause);
      throw new Error(`line ${number}: ${why}`, { cause });
    }
    body ??= new Body(add);
  }
  if (body === undefined) throw new Error('the file is empty');
  if (!body.hasEnded)
    throw new Error(`line ${number}: the file ends here without its end marker, so it is cut short`);
}
