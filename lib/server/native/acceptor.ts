import { nativeDialect } from '../../session/native/pdu.js';
import type { Acceptor, PollManager } from '../poll-manager.js';
import { NativeServerConnection } from './connection.js';
import { Leases } from './leases.js';

export function nativeAcceptor(manager: PollManager): Acceptor {
  const leases = new Leases(manager);
  return {
    dialect: nativeDialect,
    open: (connection, facts) => new NativeServerConnection(manager, leases, connection, facts),
    tick: (elapsedMs) => leases.tick(elapsedMs),
    endSessions: (reason) => leases.endAll(reason),
  };
}
