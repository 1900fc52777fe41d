import type { Acceptor, PollManager } from '../server/poll-manager.js';
import { ClassicClients } from './clients.js';
import { classicDialect } from './pdu.js';
import { ProcTable } from './procs.js';
import { ClassicServerConnection } from './server-connection.js';

/** From now on, a contract whose procs the dialect cannot serve is refused when it is bound or mounted. */
export function classicAcceptor(manager: PollManager): Acceptor {
  const clients = new ClassicClients(manager);
  const procs = new ProcTable();
  let opened = 0;
  manager.registry.addIndex(procs);
  return {
    dialect: classicDialect,
    open: (connection, facts) =>
      new ClassicServerConnection(
        manager,
        clients,
        procs,
        connection,
        ++opened,
        manager.serverAddressOf(facts),
      ),
    tick: (elapsedMs) => clients.tick(elapsedMs),
    endSessions: () => clients.endAll(),
  };
}
