/** A stateful service that fails as the desk does, and its handler module. `data` has the desk's cells. */
import { method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { Cell, deskHandlers, SoldOut } from './desk.js';

export const Till = service(
  'test.Till',
  { fail: method([t.string], t.date, { shardBy: 0 }) },
  { errors: [SoldOut] },
);

export default ({ data: cells }) =>
  stateful(Till, {
    state: t.u32,
    initial: () => 0,
    handlers: { fail: (how) => (Atomics.add(cells, Cell.RUNS, 1), deskHandlers(cells).fail(how)) },
  });
