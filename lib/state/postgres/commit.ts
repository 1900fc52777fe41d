/** The procedure that applies a commit. */
import { toOctets } from '../octets.js';
import type { Address, Claim, Commit, StateChange } from '../store.js';
import { bytes, type Columns, inside, integer, namesOf, text } from './columns.js';
import {
  ADDRESS,
  addToWriter,
  HAS_ROW_KEY,
  MAIL_LOCK,
  MESSAGE,
  RESULT,
  ROW,
  SCHEMA,
  shortAddress,
  shortForm,
} from './format.js';
import { CHECK_HOLDER } from './holder.js';
import { type Part, Routine, STALE, type Statement } from './routine.js';
import { isInSlots, slotSetOf } from './slots.js';
import { type StepItems, stepsOf } from './steps.js';

/** Locks the slots in their order, which keeps every claim of them waiting, and finds one whose fence has risen. */
export const FIND_LOST_SLOT = `SELECT c.slot INTO lost FROM unnest(claims_slot, claims_fence) AS c(slot, fence)
  WHERE c.fence IS DISTINCT FROM (SELECT fence FROM slots WHERE slot = c.slot FOR SHARE) LIMIT 1;`;

const claims: Part<Claim> = {
  columns: { slot: integer(({ slot }) => slot), fence: integer(({ fence }) => fence) },
  sql: () => `${FIND_LOST_SLOT}
    IF lost IS NOT NULL THEN
      ${CHECK_HOLDER}
      RAISE SQLSTATE '${STALE}' USING MESSAGE = format('another server has taken slot %s over', lost);
    END IF;
    UPDATE slots SET sequence = new_sequence WHERE slot = first_slot;`,
};

type PartName = keyof StepItems;

interface Stepped<Item> {
  readonly step: number;
  readonly item: Item;
}

/** @param sql Its table has only the items of the step that is being applied. */
function part<Item>(columns: Columns<Item>, sql: (p: string) => string): Part<Stepped<Item>> {
  return {
    columns: { step: integer(({ step }) => step), ...inside(({ item }: Stepped<Item>) => item, columns) },
    sql: (p) => sql(`(SELECT * FROM ${p} WHERE step = this_step) p`),
  };
}

/** Follows a statement, and adds the number of its rows to the variables of `added`, or takes it from `removed`. */
function count(change: { readonly added?: string; readonly removed?: string }): string {
  const add = (table: string | undefined, sign: string): string =>
    table === undefined ? '' : `more_${table} := more_${table} ${sign} counted;`;
  const note = change.added === 'messages' ? 'has_sent := has_sent OR counted > 0;' : '';
  return `GET DIAGNOSTICS counted = ROW_COUNT; ${add(change.added, '+')} ${add(change.removed, '-')} ${note}`;
}

/**
 * Deletes what `finder` finds for each item. It ends with an OFFSET, a LIMIT or a lock, or else the planner would make a
 * join of it, and might scan the table.
 */
const deleteFound = (table: string, column: string, p: string, finder: string): string =>
  `DELETE FROM ${table} WHERE ${column} = ANY (ARRAY(
    SELECT found.${column} FROM ${p}, LATERAL (SELECT ${column} FROM ${table} WHERE ${finder}) found))`;

// A row that is locked is being applied by its receiver's server. Two servers that waited for each other would deadlock.
const removeTimers = (p: string, condition: string): string =>
  ['timers', 'messages']
    .map(
      (table) =>
        `${deleteFound(table, 'id', p, `sender = p.sender AND short_timer_id ${condition} FOR UPDATE SKIP LOCKED`)}; ${count({ removed: table })}`,
    )
    .join('\n');

const STATE: Columns<StateChange> = {
  ...inside(([service, key]: StateChange): Address => ({ service, key }), ADDRESS),
  revision: integer((change) => change[2]),
  value: bytes((change) => change[3]),
};

const MAIL = namesOf(MESSAGE);
const NEW_VALUE = 'DO UPDATE SET revision = excluded.revision, value = excluded.value';
const RAISE = `ON CONFLICT (owner) DO UPDATE SET through = greatest(watermarks.through, excluded.through),
  expires_at = greatest(watermarks.expires_at, excluded.expires_at)`;
// Other servers prune at the same time.
const expired = (order = 'expires_at'): string =>
  `expires_at <= p.now ORDER BY ${order} LIMIT p.most FOR UPDATE SKIP LOCKED`;
const DUE = `due_at <= p.now AND (p.slots IS NULL OR ${isInSlots('sender_hash', 'p.slots')})
  ORDER BY due_at, id + 0 LIMIT p.most`;

/** In the order in which each step applies them. */
const PARTS: { readonly [Name in PartName]: Part<Stepped<StepItems[Name]>> } = {
  states: part(
    STATE,
    (p) => `INSERT INTO states (${namesOf(STATE)}) SELECT ${namesOf(STATE)} FROM ${p} WHERE value IS NOT NULL
        ON CONFLICT (address) ${NEW_VALUE};
      IF array_position(states_value, NULL) IS NOT NULL THEN
        DELETE FROM states WHERE address = ANY (ARRAY(SELECT address FROM ${p} WHERE value IS NULL));
      END IF;`,
  ),
  tried: part(
    { id: integer(({ id }) => id), tries: integer(({ tries }) => tries) },
    (p) => `FOR item IN SELECT * FROM ${p} LOOP
        UPDATE messages SET tries = item.tries WHERE id = item.id;
      END LOOP;`,
  ),
  buried: part(
    {
      id: integer(({ id }) => id),
      tries: integer(({ tries }) => tries),
      now: integer(({ now }) => now),
      error: text(({ error }) => error),
    },
    (p) => `FOR item IN SELECT * FROM ${p} LOOP
        WITH dead AS (DELETE FROM messages WHERE id = item.id RETURNING *)
        INSERT INTO dead_letters (id, tries, died_at, error, ${MAIL})
          SELECT id, item.tries, item.now, item.error, ${MAIL} FROM dead;
        ${count({ added: 'dead_letters', removed: 'messages' })}
      END LOOP;`,
  ),
  delivered: part(
    { id: integer((id) => id) },
    (p) =>
      `DELETE FROM messages WHERE id = ANY (ARRAY(SELECT id FROM ${p})); ${count({ removed: 'messages' })}`,
  ),
  erased: part(
    { sender: bytes(shortAddress) },
    (p) => `DELETE FROM table_rows WHERE address = ANY (ARRAY(SELECT sender FROM ${p}));
      ${removeTimers(p, 'IS NOT NULL')}`,
  ),
  cancelled: part(
    { sender: bytes(({ at }) => shortAddress(at)), id: bytes(({ timerId }) => shortForm(timerId)) },
    (p) => removeTimers(p, '= p.id'),
  ),
  rows: part(
    ROW,
    (p) => `INSERT INTO table_rows (${namesOf(ROW)}) SELECT ${namesOf(ROW)} FROM ${p} WHERE value IS NOT NULL
        ON CONFLICT (address, short_name, head, digest) ${NEW_VALUE};
      IF array_position(rows_value, NULL) IS NOT NULL THEN
        ${deleteFound('table_rows', 'ctid', p, `p.value IS NULL AND ${HAS_ROW_KEY} OFFSET 0`)};
      END IF;`,
  ),
  sent: part(
    {
      due_at: integer(({ dueAt }) => dueAt),
      sender_hash: integer(({ senderHash = 0 }) => senderHash | 0),
      ...MESSAGE,
    },
    (
      p,
    ) => `INSERT INTO messages (writer, ${MAIL}) SELECT my_writer, ${MAIL} FROM ${p} WHERE due_at IS NULL ORDER BY n;
      ${count({ added: 'messages' })}
      IF counted < cardinality(sent_step) THEN
        INSERT INTO timers (due_at, sender_hash, ${MAIL})
          SELECT due_at, sender_hash, ${MAIL} FROM ${p} WHERE due_at IS NOT NULL ORDER BY n;
        ${count({ added: 'timers' })}
      END IF;`,
  ),
  promoted: part(
    {
      now: integer(({ now }) => now),
      most: integer(({ limit }) => limit),
      slots: bytes(({ slots }) => slots && toOctets(slotSetOf(slots))),
    },
    (p) => `WITH due AS (${deleteFound('timers', 'id', p, DUE)} RETURNING *)
      INSERT INTO messages (writer, ${MAIL}) SELECT my_writer, ${MAIL} FROM due ORDER BY due_at, id;
      ${count({ added: 'messages', removed: 'timers' })}`,
  ),
  results: part(
    RESULT,
    (p) => `INSERT INTO results (${namesOf(RESULT)}) SELECT ${namesOf(RESULT)} FROM ${p}
      ON CONFLICT (address, short_idempotency_key) DO UPDATE SET expires_at = excluded.expires_at, result = excluded.result;`,
  ),
  schemas: part(
    SCHEMA,
    (p) =>
      `INSERT INTO schemas SELECT ${namesOf(SCHEMA)} FROM ${p} ORDER BY service, revision, n ON CONFLICT DO NOTHING;`,
  ),
  forgotten: part(
    {
      owner: text(({ owner }) => owner),
      through: integer(({ through }) => through),
      keep_until: integer(({ keepUntil }) => keepUntil),
    },
    (
      p,
    ) => `${deleteFound('records', 'id', p, 'owner = p.owner AND last <= p.through FOR UPDATE SKIP LOCKED')};
      INSERT INTO watermarks SELECT owner, max(through), max(keep_until) FROM ${p} WHERE keep_until IS NOT NULL
        GROUP BY owner ORDER BY owner ${RAISE};`,
  ),
  records: part(
    {
      owner: text(({ owner }) => owner),
      last: integer(({ last }) => last),
      records: bytes(({ records }) => records),
    },
    (p) => `INSERT INTO records (owner, last, expires_at, records)
      SELECT owner, last, records_expire_at, records FROM ${p} ORDER BY n;`,
  ),
  expired: part(
    {
      now: integer(({ now }) => now),
      most: integer(({ limit }) => limit),
      keep_until: integer(({ keepUntil }) => keepUntil),
    },
    (p) => `${deleteFound('results', 'ctid', p, expired())};
      ${deleteFound('watermarks', 'owner', p, expired())};
      WITH gone AS (${deleteFound('records', 'id', p, expired('expires_at, id + 0'))} RETURNING owner, last)
      INSERT INTO watermarks SELECT owner, max(last), (SELECT keep_until FROM ${p}) FROM gone
        GROUP BY owner ORDER BY owner ${RAISE};`,
  ),
};

const PART_NAMES = Object.keys(PARTS) as PartName[];
const SCALARS = [
  'my_writer',
  'my_holder',
  'slot_mask',
  'first_slot',
  'new_sequence',
  'records_expire_at',
  'steps',
] as const;

export type CommitRoutine = Routine<(typeof SCALARS)[number], PartName | 'claims'>;

// The lock on the writer keeps its ids in the order of its commits, even if one that it has given up is still running.
export const commitRoutine = (schema: string): CommitRoutine =>
  new Routine(schema, {
    title: 'commit',
    writes: true,
    scalars: SCALARS,
    parts: { claims, ...PARTS },
    variables: `lost bigint; item record; counted bigint; has_sent boolean := false;
      more_messages bigint := 0; more_timers bigint := 0; more_dead_letters bigint := 0;`,
    body: (run) => `${run('claims')}
      IF sent_step IS NOT NULL OR promoted_step IS NOT NULL THEN
        PERFORM pg_advisory_xact_lock(my_writer), pg_advisory_xact_lock_shared(${MAIL_LOCK});
      END IF;
      FOR this_step IN 1..steps LOOP
        ${PART_NAMES.map((name) => `IF this_step = ANY (${name}_step) THEN ${run(name)} END IF;`).join('\n')}
      END LOOP;
      IF has_sent OR more_messages <> 0 OR more_timers <> 0 OR more_dead_letters <> 0 THEN
        ${addToWriter(`VALUES (my_writer, CASE WHEN has_sent THEN currval('message_ids') ELSE 0 END,
          more_messages, more_timers, more_dead_letters)`)};
      END IF;`,
  });

/** What the routines need to know of the connection that calls them. */
export interface Caller {
  readonly my_writer: number;
  readonly my_holder: number | undefined;
  readonly slot_mask: number;
}

export function commitStatement(routine: CommitRoutine, caller: Caller, commit: Commit): Statement {
  const steps = stepsOf(commit.batches);
  const items: Partial<Record<PartName, unknown[]>> = {};
  for (const [at, step] of steps.entries())
    for (const name of PART_NAMES)
      for (const item of step[name].values()) (items[name] ??= []).push({ step: at + 1, item });
  const first = commit.claims.at(0);
  return routine.call(
    {
      ...caller,
      first_slot: first?.slot,
      new_sequence: first?.sequence,
      records_expire_at: commit.recordsExpireAt,
      steps: steps.length,
    },
    { ...items, claims: commit.claims.toSorted((one, other) => one.slot - other.slot) },
  );
}
