import type { Clock } from '../session/clock.js';
import type { Query, Read } from './store.js';

// Each answer may be megabytes, and a commit waits behind the reads that came before it.
const MOST_QUERIES = 256;

/** A `Read` that sends the queries of one turn together. */
export function batchedReads(clock: Clock, send: (queries: Query[]) => Promise<unknown[]>): Read {
  let open: { queries: Query[]; answers: Promise<unknown[]> } | undefined;
  const begin = (): NonNullable<typeof open> => {
    const queries: Query[] = [];
    const answers = new Promise<void>((resolve) => clock.defer(resolve)).then(() => {
      if (open?.queries === queries) open = undefined;
      return send(queries);
    });
    return { queries, answers };
  };
  const read = (...query: unknown[]): Promise<unknown> => {
    if (open === undefined || open.queries.length === MOST_QUERIES) open = begin();
    const at = open.queries.push(query as unknown as Query) - 1;
    return open.answers.then((answers) => answers[at]);
  };
  return read as Read;
}
