// Runs in the page.
import { connect, method, service, t } from 'shardrpc';

const Ledger = service('test.Ledger', { add: method([t.string, t.i32], t.i32, { shardBy: 0 }) });

globalThis.openLedger = async (address) => void (globalThis.ledger = (await connect(address)).get(Ledger));
