import { execFileSync } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { findPostgres } from '../../../examples/cluster/postgres.js';
import { newClient, newServer } from '../../support/harness.js';
import { call, declare, dialRaw, hashOf, pdu, readTable, table } from '../../support/raw-native.js';
import { Notebook } from './contract.js';

const MAGIC = 0x70726873;
const SETTLED = 12;
const RESENT = 32;
const COUNT = { types: [{ kind: 'string' }, { kind: 'u32' }], args: [0], result: 1, key: [0] };
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** Too long for an index of PostgreSQL to have them whole. */
export const [LONG_KEY, LONG_ROW] = ['é'.repeat(200), '日'.repeat(700)];

/** The statements that make a PostgreSQL store, without its routines, which are no part of the format. */
export function dump(url, ...flags) {
  const args = [url, '--schema=shardrpc', '--no-owner', ...flags];
  return execFileSync(join(realpathSync(join(findPostgres(), 'initdb')), '../pg_dump'), args, {
    encoding: 'utf8',
  })
    .replace(/^CREATE (FUNCTION|PROCEDURE) .*? END(\$\w*\$);$/gms, '')
    .replace(/^(--.*|\\(un)?restrict .*|)\n/gm, '');
}

/** Each client's credentials are the name of its user. */
export async function serveNotebook(test, store, data) {
  const authenticate = ({ credentials }) => ({ user: credentials });
  const server = newServer(test, { store, shards: 1, authenticate, logger: SILENT });
  server.mount(Notebook, new URL('./handlers.ts', import.meta.url), { data });
  const { address } = await server.listen(0);
  const client = await newClient(test, address, { credentials: 'ann' });
  return { server, address, client, notebook: client.get(Notebook) };
}

/** A client that has the same call ids in every run, and says that a call has settled only when it is told to. */
export async function fixedClient(test, address) {
  const peer = await dialRaw(test, address);
  const seed = Buffer.alloc(16, 7);
  const body = table(Buffer.alloc(0), '', 1, 1, true, 1 << 24, '"ann"', seed, undefined, true);
  peer.send(pdu('HELLO', { short: 2, first: MAGIC, second: 2 }, body));
  await peer.expect('WELCOME');
  peer.send(declare(0, Notebook.name, 'count', COUNT));
  let xid = 0;
  return {
    /** Resolves to the result, or to the code of the failure. */
    async count(key, isResent = false) {
      const bytes = call(++xid, table(key), { hash: hashOf(key) });
      if (isResent) bytes[5] |= RESENT;
      peer.send(bytes);
      const reply = await peer.expect('REPLY');
      return reply.code ?? readTable(reply.body, { result: 'u32' }).result;
    },
    settle: (callNumber) => peer.exchange(pdu(SETTLED, { first: callNumber })),
    hangUp: () => peer.socket.destroy(),
  };
}
