import { Callee } from '../../lib/session/callee.js';
import { Caller } from '../../lib/session/caller.js';
import { NativeWriter } from '../../lib/session/native/writer.js';
import { ReplyWindow } from '../../lib/session/reply-window.js';
import { ClassicServerConnection } from '../../lib/classic/server-connection.js';
import { NativeClientProtocol } from '../../lib/client/native-protocol.js';
import { Leases } from '../../lib/server/native/leases.js';
import { NativeServerConnection } from '../../lib/server/native/connection.js';
import { Channel } from '../../lib/shard/channel.js';
import { CallQueue } from '../../lib/shard/call-queue.js';
import { Account } from '../../lib/server/admission/account.js';
import { Admission } from '../../lib/server/admission/admission.js';
import { Backlog } from '../../lib/server/admission/backlog.js';
import { ConnectionHolding } from '../../lib/server/admission/connection-holding.js';
import { Holding } from '../../lib/server/admission/holding.js';
import { Pace } from '../../lib/server/admission/pace.js';
import { Reclaimer } from '../../lib/server/admission/reclaimer.js';
import { LocalExecutor } from '../../lib/server/local-executor.js';
import { RingAllowance } from '../../lib/shard/allowance.js';
import { Shard } from '../../lib/shard/shard.js';

/** Faults to plant in the real code: the class, its method, what replaces that, and the guarantee that must break. */
export const MUTANTS = {
  'no duplicate check': [ReplyWindow, 'stateOf', () => 'NEW', /at most once/],
  'a reply is freed before it is acknowledged': [
    ReplyWindow,
    'keep',
    function (_real, entry) {
      this.remove(entry);
    },
    /progress: nothing explains FORGOTTEN/,
  ],
  'an expired client is taken for new': [
    Leases,
    'leaseFor',
    function (real, hello) {
      const known = real(hello);
      if (known.code !== 'SESSION_EXPIRED') return known;
      const lease = real({ ...hello, secret: new Uint8Array(0) });
      this.leases.delete(lease.secret);
      lease.secret = Buffer.from(hello.secret).toString('hex');
      return this.leases.set(lease.secret, lease).get(lease.secret);
    },
    /at most once/,
  ],
  "a classic request for an earlier server is taken for this one's": [
    ClassicServerConnection,
    'clientFor',
    (real, clientNonce, _serverNonce, proc) => real(clientNonce, 0, proc),
    /at most once/,
  ],
  'a dead shard is not asked how far it got': [
    Channel,
    'seal',
    function (real) {
      real();
      return 0;
    },
    /at most once|outcome: it ran/,
  ],
  'a shard that was given up may go on starting calls': [
    Channel,
    'seal',
    function () {
      return this.lastStarted;
    },
    /at most once|outcome: it ran/,
  ],
  "a dead shard's calls go to the next in reverse": [
    CallQueue,
    'takeAll',
    (real) => real().reverse(),
    /order/,
  ],
  'a broken connection fails its calls as unknown': [
    Caller,
    'detach',
    function (real, ...args) {
      real(...args);
      this.abandonAll('UNAVAILABLE', 'the connection broke');
    },
    /progress: nothing explains UNAVAILABLE/,
  ],
  'a call that was given up is said not to have run': [
    Caller,
    'fail',
    (real, call, failure) => real(call, { ...failure, outcome: 'not-executed' }),
    /outcome: it ran/,
  ],
  'deadlines are never looked at': [Caller, 'expire', () => {}, /settling/],
  'a client has no duplicate check for callbacks': [
    Callee,
    'isDuplicate',
    function (real, xid) {
      return this.settings.self === 'server' && real(xid);
    },
    /at most once: its callback/,
  ],
  'a client takes no call to have reached a server that is gone': [
    Caller,
    'endSession',
    function (real, code, detail, runAnew) {
      real(code, detail, runAnew, this.watermark);
    },
    /at most once|outcome: it ran/,
  ],
  'a call that is run anew gets another number': [
    Caller,
    'endSession',
    function (real, ...args) {
      real(...args);
      for (const call of this.waiting) call.callNumber += 2 ** 40;
    },
    /id: its runs had/,
  ],
  "a call's number is always left implied": [NativeWriter, 'sendNumber', () => {}, /id: call \d+ had/],
  'a callback does not reset the back-off': [
    NativeClientProtocol,
    'onRequest',
    function (_real, request) {
      this.link.responder.accept(this.link.session.callee, request);
    },
    /progress: callbacks stood still/,
  ],
  'a call that a closing server refuses fails': [
    Caller,
    'putBack',
    () => false,
    /progress: nothing explains UNAVAILABLE/,
  ],
  'the server welcomes nobody': [NativeServerConnection, 'onHello', () => {}, /progress/],
  'a cancelled call keeps its charge': [
    Admission,
    'discharge',
    (real, call) => call.cancelled || real(call),
    /charges: .* unanswered/,
  ],
};

/** The same, for the runs under load. */
export const LOAD_MUTANTS = {
  'clients do not take turns': [
    Backlog,
    'nextInTurn',
    function () {
      return this.turns.first;
    },
    /fair shares: client \d+ got/,
  ],
  'a ring takes all that fits': [RingAllowance, 'hasRoom', () => true, /fair shares: the polite/],
  'one client may fill a ring that has been quick': [
    Backlog,
    'handOver',
    (real, lane) => (real(lane), (lane.handedOver = 0)),
    /paceJump: fair shares: the polite/,
  ],
  'a full shard holds up the other': [
    Shard,
    'hasRoom',
    function (real) {
      return real() && this.listener.router.shards.every(({ ring }) => ring.hasRoom());
    },
    /stuckShard: fair shares: another executor held up/,
  ],
  'bound handlers keep the poll manager': [
    LocalExecutor,
    'hasRoom',
    () => true,
    /fair shares: another executor held up/,
  ],
  'nothing is shed': [Backlog, 'search', () => [], /shedding: only/],
  'a call is shed only once it is late': [Pace, 'forecastMs', () => 0, /shedding: only/],
  'the pace is taken for half of what it is': [
    Pace,
    'forecastMs',
    (real, calls) => 2 * real(calls),
    /shedding: .* a burst that had time/,
  ],
  'requests are not counted': [
    Holding,
    'addRequestBytes',
    () => {},
    /budget: the server held \d+ bytes of requests/,
  ],
  'replies are not counted': [Holding, 'setReplyBytes', () => {}, /budget: the server held \d+ bytes,/],
  'a client that holds little waits like the others': [
    Account,
    'hasRoom',
    function (real) {
      return real() && this.budget.replyRoom > 0;
    },
    /budget: (others held up|.* was not served)/,
  ],
  'replies are dropped at the budget': [
    Reclaimer,
    'refusesReply',
    function () {
      return this.budget.usedBytes > this.budget.limitBytes;
    },
    /largeReplies: .* nothing explains OVERLOADED, executed/,
  ],
  'a slow reader is taken to have stopped': [
    Account,
    'checkProgress',
    (real) => (real(), false),
    /largeReplies: .* nothing explains OVERLOADED, executed/,
  ],
  'a call that is shed keeps its charge': [
    Admission,
    'withdraw',
    (real, call) => (real(call), (call.cost = 0)),
    /charges: .* budget's bytes/,
  ],
  'a call that expires in a ring keeps its place': [
    Backlog,
    'dequeued',
    (real, lane, ran) => ran && real(lane, ran),
    /charges: .* handed over/,
  ],
  'half a frame keeps its charge when its connection closes': [
    ConnectionHolding,
    'release',
    function (real) {
      if (this.holder.leaving !== true) real();
    },
    /charges: .* budget's bytes/,
  ],
};

/** Returns what undoes it. */
export function plant([Class, name, replacement]) {
  const real = Class.prototype[name];
  Class.prototype[name] = function (...args) {
    return replacement.call(this, real.bind(this), ...args);
  };
  return () => (Class.prototype[name] = real);
}
