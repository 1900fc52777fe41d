/** `shardrpc/state`: services whose calls each change their key's state exactly once, through any crash. */
export {
  type Migrations,
  type SendOptions,
  type StateContext,
  type Stateful,
  stateful,
  type Table,
} from './state/definition.js';
export type { Store } from './server/options.js';
export { memory } from './state/memory/store.js';
export { postgres } from './state/postgres/store.js';
export type { PostgresOptions } from './state/postgres/options.js';
export { sqlite } from './state/sqlite/store.js';
