/** The function that answers queries. Those of one call are one statement, and see one snapshot. */
import { pageOf } from '../backend.js';
import { toOctets } from '../octets.js';
import {
  type ClusterQueries,
  type Page,
  PAGE_BYTES,
  type PendingMessage,
  type Queries,
  type Query,
  type Stored,
} from '../store.js';
import { bytes, type Columns, inside, integer, text } from './columns.js';
import type { Caller } from './commit.js';
import {
  HAS_ROW_KEY,
  headOf,
  MESSAGE_FIELDS,
  messageIn,
  ROW_KEY,
  shortAddress,
  shortForm,
  STORED_FIELDS,
  storedIn,
  tailOf,
} from './format.js';
import { CHECK_HOLDER } from './holder.js';
import { base64, type Line, lineOf } from './line.js';
import { type Part, Routine, type Statement } from './routine.js';
import { isInSlots } from './slots.js';

type AnyQueries = Queries & ClusterQueries;

interface Kind<Name extends keyof AnyQueries> {
  /** Of the query's arguments, with its name first. */
  readonly columns: Columns<Query<Name>>;
  /** Selects the lines for the query `p`. */
  readonly select: string;
  answer(lines: Line[], query: Query<Name>): ReturnType<AnyQueries[Name]>;
}

const kind = <Name extends keyof AnyQueries>(_name: Name, given: Kind<Name>): Kind<Name> => given;

/** Cuts the rows where `pageOf` will, without reading the values of the rest. */
const page = (fields: readonly string[], rows: string, order: string): string =>
  `SELECT ${lineOf(...fields)} FROM (
    SELECT *, sum(length(value)) OVER (ORDER BY ${order} ROWS UNBOUNDED PRECEDING) - length(value) AS before
    FROM (${rows} ORDER BY ${order} LIMIT p.most) listed
  ) sized WHERE before < ${PAGE_BYTES} ORDER BY ${order}`;

const PENDING_FIELDS = ['id', 'tries', ...MESSAGE_FIELDS];

function messagePage(lines: Line[], limit: number): Page<PendingMessage> {
  const messages = lines.map((line) => ({ id: line.integer(), tries: line.integer(), ...messageIn(line) }));
  return pageOf(messages, limit, ({ value }) => value.length);
}

const timeIn = (line: Line): number => (line.skipNull() ? Infinity : line.integer());
const parsed = (column: string, type: string): string => `convert_from(${column}, 'UTF8')::${type}`;

/** Without a row to start after, the bounds are beyond any head: no UTF-8 has the byte 0xff. */
function rows(comparison: '>' | '<', order: string, beyond: string): Kind<'rows'> {
  return {
    columns: {
      address: bytes(([, at]) => shortAddress(at)),
      short_name: bytes(([, , table]) => shortForm(table)),
      head: bytes(([, , , after]) => (after === undefined ? beyond : headOf(after))),
      tail: bytes(([, , , after]) => (after === undefined ? undefined : tailOf(after))),
      most: integer(([, , , , limit]) => limit),
    },
    select: page(
      [base64('head || tail'), ...STORED_FIELDS],
      `SELECT * FROM table_rows WHERE address = p.address AND short_name = p.short_name AND head ${comparison}= p.head
        AND (p.tail IS NULL OR head <> p.head OR tail ${comparison} p.tail)`,
      order,
    ),
    answer: (lines, [, , , , limit]) =>
      pageOf(
        lines.map((line): readonly [string, Stored] => [line.text(), storedIn(line)]),
        limit,
        ([, { value }]) => value.length,
      ),
  };
}

function messages(columns: Columns<Query<'messages'>>, condition: string, id: string): Kind<'messages'> {
  return {
    columns: {
      after: integer(([, after]) => after),
      through: integer(([, , through]) => through),
      most: integer(([, , , limit]) => limit),
      ...columns,
    },
    select: page(
      PENDING_FIELDS,
      `SELECT * FROM messages WHERE ${condition} AND ${id} > p.after AND ${id} <= p.through`,
      id,
    ),
    answer: (lines, [, , , limit]) => messagePage(lines, limit),
  };
}

const TIMERS_IN_SLOTS = `FROM timers WHERE ${isInSlots('sender_hash', 'p.slots')}`;
const PASSED = `coalesce((${parsed('p.cursor', 'jsonb')} ->> w.writer::text)::bigint, 0)`;

const KINDS = {
  state: kind('state', {
    columns: { address: bytes(([, at]) => shortAddress(at)) },
    select: `SELECT ${lineOf(
      ['messages', 'timers']
        .map((table) => `(SELECT count(*) FROM ${table} WHERE sender = p.address)`)
        .join(' + '),
      ...STORED_FIELDS,
    )} FROM (SELECT) one LEFT JOIN states ON address = p.address`,
    answer: ([line]) => ({ sent: line.integer(), stored: line.skipNull() ? undefined : storedIn(line) }),
  }),
  row: kind('row', {
    columns: inside(([, at, table, row]: Query<'row'>) => ({ at, table, row }), ROW_KEY),
    select: `SELECT ${lineOf(...STORED_FIELDS)} FROM table_rows WHERE ${HAS_ROW_KEY}`,
    answer: (lines) => lines.map(storedIn).at(0),
  }),
  rows: rows('>', 'head, tail', ''),
  rowsInReverse: rows('<', 'head DESC, tail DESC', '\xff'),
  records: kind('records', {
    columns: { owner: text(([, owner]) => owner) },
    select: `SELECT line FROM (
        SELECT 0 AS id, ${lineOf('coalesce((SELECT through FROM watermarks WHERE owner = p.owner), 0)')} AS line
        UNION ALL (SELECT id, ${base64('records')} FROM records WHERE owner = p.owner OFFSET 0)
      ) lines ORDER BY id`,
    answer: ([first, ...rest]) => ({ watermark: first.integer(), rows: rest.map((line) => line.octets()) }),
  }),
  result: kind('result', {
    columns: {
      address: bytes(([, at]) => shortAddress(at)),
      key: bytes(([, , idempotencyKey]) => shortForm(idempotencyKey)),
      now: integer(([, , , now]) => now),
    },
    select: `SELECT ${base64('result')} FROM results
      WHERE address = p.address AND short_idempotency_key = p.key AND expires_at + 0 > p.now`,
    answer: (lines) => lines.at(0)?.octets(),
  }),
  messages: messages({}, 'true', 'id'),
  messagesBetween: messages(
    {
      sender: bytes(([, , , , between]) => shortAddress(between!.from)),
      receiver: bytes(([, , , , between]) => shortAddress(between!.to)),
    },
    'sender = p.sender AND receiver = p.receiver',
    'id + 0',
  ),
  pending: kind('pending', {
    columns: { ids: text(([, ids]) => `{${ids.join()}}`) },
    select: `SELECT id::text FROM messages WHERE id = ANY (${parsed('p.ids', 'bigint[]')}) ORDER BY messages.id`,
    answer: (lines) => lines.map((line) => line.integer()),
  }),
  hasMessages: kind('hasMessages', {
    columns: {
      service: text(([, service]) => service),
      method: text(([, , method]) => method),
      revision: integer(([, , , revision]) => revision),
    },
    select: `SELECT '' WHERE ${['messages', 'timers']
      .map(
        (table) =>
          `(SELECT true FROM ${table} WHERE (to_service, method, revision) = (p.service, p.method, p.revision) LIMIT 1)`,
      )
      .join(' OR ')}`,
    answer: (lines) => lines.length > 0,
  }),
  schemas: kind('schemas', {
    columns: { service: text(([, service]) => service) },
    select: `SELECT ${base64('schema')} FROM schemas WHERE service = p.service ORDER BY revision`,
    answer: (lines) => lines.map((line) => line.text()),
  }),
  status: kind('status', {
    columns: { asked: integer(() => 1) },
    select: `SELECT ${lineOf(
      ...['messages', 'timers', 'dead_letters'].map((table) => `coalesce(sum(${table}), 0)`),
      'SELECT due_at FROM timers ORDER BY due_at LIMIT 1',
      `least(${['results', 'watermarks', 'records'].map((table) => `(SELECT expires_at FROM ${table} ORDER BY expires_at LIMIT 1)`).join(', ')})`,
    )} FROM writers`,
    answer: ([line]) => ({
      messages: line.integer(),
      timers: line.integer(),
      deadLetters: line.integer(),
      nextDueAt: timeIn(line),
      nextExpiryAt: timeIn(line),
    }),
  }),
  // One writer's ids rise in the order of its commits, so the cursor has an id for each writer.
  arrivals: kind('arrivals', {
    columns: {
      slots: bytes(([, slots]) => toOctets(slots)),
      cursor: text(([, , cursor]) => JSON.stringify(cursor)),
      most: integer(([, , , limit]) => limit),
    },
    select: `SELECT concat_ws(',', count(*), string_agg(${lineOf('writer', 'last_id')}, ',')) FROM writers WHERE last_id > 0
      UNION ALL (${page(
        PENDING_FIELDS,
        `SELECT found.* FROM writers w, LATERAL (
          SELECT * FROM messages WHERE writer = w.writer AND id + 0 > ${PASSED} AND ${isInSlots('hash', 'p.slots')}
          ORDER BY id + 0 LIMIT p.most
        ) found WHERE w.last_id > ${PASSED}`,
        'id',
      )})`,
    answer([writers, ...lines], [, , earlier, limit]) {
      const { items, isComplete } = messagePage(lines, limit);
      const reached = isComplete ? Infinity : items.at(-1)!.id;
      const cursor: Record<string, number> = {};
      for (let left = writers.integer(); left > 0; left--) {
        const writer = writers.integer();
        cursor[writer] = Math.max(earlier[writer] ?? 0, Math.min(writers.integer(), reached));
      }
      return { items, isComplete, cursor };
    },
  }),
  timers: kind('timers', {
    columns: {
      slots: bytes(([, slots]) => toOctets(slots)),
      now: integer(([, , now]) => now),
      most: integer(([, , , limit]) => limit),
    },
    select: `SELECT ${lineOf(`SELECT due_at ${TIMERS_IN_SLOTS} ORDER BY due_at LIMIT 1`)}
      UNION ALL (SELECT ${lineOf('sender_hash & slot_mask', 'hash & slot_mask')} ${TIMERS_IN_SLOTS}
        AND due_at <= p.now ORDER BY due_at, id + 0 LIMIT p.most)`,
    answer([first, ...due]) {
      const distinct = (): number[] => [...new Set(due.map((line) => line.integer()))];
      return { nextDueAt: timeIn(first), senders: distinct(), receivers: distinct() };
    },
  }),
};

type KindName = keyof typeof KINDS;

const KIND_NAMES = Object.keys(KINDS) as KindName[];

function kindOf(query: Query): KindName {
  if (query[0] === 'rows' && query[5]) return 'rowsInReverse';
  return query[0] === 'messages' && query[4] !== undefined ? 'messagesBetween' : query[0];
}

export type ReadRoutine = Routine<'my_holder' | 'slot_mask', KindName>;

/** Each line starts with the number of its kind, and that of its query among those of the kind. */
export function readRoutine(schema: string): ReadRoutine {
  const parts = KIND_NAMES.map((name, at): [KindName, Part] => [
    name,
    {
      columns: KINDS[name].columns,
      sql: (p) =>
        `RETURN QUERY SELECT concat('${at},', p.n, ',', r.line) FROM ${p}, LATERAL (${KINDS[name].select} OFFSET 0) r(line);`,
    },
  ]);
  return new Routine(schema, {
    title: 'read',
    writes: false,
    scalars: ['my_holder', 'slot_mask'],
    parts: Object.fromEntries(parts) as Record<KindName, Part>,
    // A standby may lack commits that have resolved.
    body: (run) => `
      IF pg_is_in_recovery() THEN RAISE read_only_sql_transaction USING MESSAGE = 'it is a standby'; END IF;
      IF status_asked IS NOT NULL AND my_holder IS NOT NULL THEN ${CHECK_HOLDER} END IF;
      ${KIND_NAMES.map(run).join('')}`,
  });
}

export async function answerQueries(
  routine: ReadRoutine,
  caller: Caller,
  queries: readonly Query[],
  run: (statement: Statement) => Promise<Line[]>,
): Promise<unknown[]> {
  const asked: Partial<Record<KindName, Query[]>> = {};
  const linesOfKinds: Partial<Record<KindName, Line[][]>> = {};
  const answers = queries.map((query) => {
    const name = kindOf(query);
    const lines: Line[] = [];
    (asked[name] ??= []).push(query);
    (linesOfKinds[name] ??= []).push(lines);
    return (): unknown => KINDS[name].answer(lines, query as never);
  });
  for (const line of await run(routine.call(caller, asked)))
    linesOfKinds[KIND_NAMES[line.integer()]]![line.integer() - 1].push(line);
  return answers.map((answer) => answer());
}
