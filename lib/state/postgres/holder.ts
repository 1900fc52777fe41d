/** Who has the store, and who has each of its slots. */
import { type ClusterLayout, PROBE_BYTES } from '../store.js';
import { integer, text } from './columns.js';
import { addToWriter } from './format.js';
import { lineOf } from './line.js';
import { type Part, Routine, STALE } from './routine.js';

/** Raises `stale`, and names the holder, unless that is still the one which the caller knows as `my_holder`. */
export const CHECK_HOLDER = `
IF my_holder IS DISTINCT FROM (SELECT holder FROM meta) THEN
  RAISE SQLSTATE '${STALE}' USING MESSAGE = (SELECT CASE
    WHEN cluster IS NOT NULL THEN format('the cluster "%s" of %s slots has taken the store over', encode(cluster, 'escape'), slots)
    WHEN server IS NOT NULL THEN format('another server has taken the store over: %s, which is in no cluster', encode(server, 'escape'))
    ELSE 'it has been replaced with another store' END FROM meta);
END IF;`;

/** It waits for every commit in flight, and none of an earlier claim passes after it. */
const takeStore = (cluster: string, slots: string, server: string): string => `
UPDATE meta SET holder = my_writer, cluster = ${cluster}, slots = ${slots}, server = ${server};
PERFORM FROM slots ORDER BY slot FOR UPDATE;
UPDATE slots SET owner = NULL, fence = fence + 1;`;

// The caller gives up on a call after this long, and the database must not go on queueing for it.
const LIMIT_WAITS = `PERFORM set_config('lock_timeout', timeout_ms::text, true);`;

const cluster: Part<ClusterLayout> = {
  columns: { name: text(({ name }) => name), slots: integer(({ slots }) => slots) },
  sql: () => `
    PERFORM FROM meta FOR UPDATE;
    IF NOT EXISTS (SELECT FROM meta WHERE cluster = cluster_name[1] AND slots = cluster_slots[1]) THEN
      ${takeStore('cluster_name[1]', 'cluster_slots[1]', 'NULL')}
    END IF;`,
};

/**
 * Takes the store for a cluster, if one is given, and answers with the holder. It also takes over the counts of the
 * writers that have no messages left, so that `writers` does not grow with each run of a server.
 */
export const joinRoutine = (schema: string): Routine<'my_writer' | 'timeout_ms', 'cluster'> =>
  new Routine(schema, {
    title: 'join',
    writes: true,
    scalars: ['my_writer', 'timeout_ms'],
    parts: { cluster },
    variables: 'idle bigint[];',
    // The look for messages is a statement of its own, to see all that the writers committed before they were locked.
    body: (run) => `${LIMIT_WAITS} ${run('cluster')}
      idle := ARRAY(SELECT writer FROM writers FOR UPDATE SKIP LOCKED);
      WITH gone AS (
        DELETE FROM writers w WHERE writer = ANY (idle)
          AND (SELECT id FROM messages WHERE writer = w.writer ORDER BY id + 0 LIMIT 1) IS NULL RETURNING *
      ) ${addToWriter('SELECT my_writer, 0, sum(messages), sum(timers), sum(dead_letters) FROM gone HAVING count(*) > 0')};
      answer := (SELECT ${lineOf('holder')} FROM meta);`,
  });

export interface ClaimRequest {
  readonly slot: number;
  readonly owner: string;
  readonly isRecovery: boolean;
}

const taker: Part<string> = {
  columns: { owner: text((owner) => owner) },
  sql: () => `
    PERFORM FROM meta FOR UPDATE;
    IF (SELECT holder FROM meta) IS DISTINCT FROM my_writer THEN ${takeStore('NULL', 'NULL', 'taker_owner[1]')} END IF;`,
};

// A request that was given up may arrive after its successor. It must not raise the fence that the successor has got.
const claims: Part<ClaimRequest> = {
  columns: {
    slot: integer(({ slot }) => slot),
    owner: text(({ owner }) => owner),
    is_recovery: integer(({ isRecovery }) => Number(isRecovery)),
  },
  sql: (p) => `
    IF 1 = ANY (claims_is_recovery) THEN
      INSERT INTO padding VALUES (my_writer, convert_to(repeat(' ', ${PROBE_BYTES}), 'UTF8'));
      DELETE FROM padding WHERE writer = my_writer;
    END IF;
    FOR asked IN SELECT * FROM ${p} ORDER BY slot, n LOOP
      IF asked.is_recovery = 0 THEN
        INSERT INTO slots VALUES (asked.slot, NULL, 0, 0, my_writer, 0) ON CONFLICT DO NOTHING;
      END IF;
      UPDATE slots SET owner = asked.owner, fence = fence + 1, writer = my_writer, request = my_request
        WHERE slot = asked.slot AND (asked.is_recovery = 0 OR owner = asked.owner)
          AND (writer <> my_writer OR request <= my_request)
        RETURNING ${lineOf('asked.n', 'fence', 'sequence')} INTO outcome;
      IF FOUND THEN granted := granted || outcome; END IF;
    END LOOP;`,
};

/** Answers with a count, and then the number, the fence and the sequence of each claim that it has granted. */
export const claimRoutine = (
  schema: string,
): Routine<'my_writer' | 'my_holder' | 'my_request' | 'timeout_ms', 'taker' | 'claims'> =>
  new Routine(schema, {
    title: 'claim',
    writes: true,
    scalars: ['my_writer', 'my_holder', 'my_request', 'timeout_ms'],
    parts: { taker, claims },
    variables: `asked record; outcome text; granted text[] := '{}';`,
    body: (run) => `${LIMIT_WAITS} ${run('taker')}
      PERFORM FROM meta FOR SHARE;
      ${CHECK_HOLDER} ${run('claims')}
      answer := array_to_string(cardinality(granted)::text || granted, ',');`,
  });
