import { describe } from 'node:test';
import { NO_POSTGRES, postgresForSuite } from '../support/postgres.js';
import { describeStore } from './conformance.js';
import { describeSharedStore } from './shared-conformance.js';

describe('PostgreSQL', { skip: NO_POSTGRES }, () => {
  const database = postgresForSuite();
  describeStore('postgres()', database.newStore);
  describeSharedStore('postgres()', database.newStore);
});
