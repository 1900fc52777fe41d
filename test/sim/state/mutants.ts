import { MessageLane } from '../../../lib/state/server/message-lane.js';
import { RecordPruner } from '../../../lib/state/server/record-pruner.js';
import { ShardLink } from '../../../lib/state/server/shard-link.js';
import { StateEngine } from '../../../lib/state/server/state-engine.js';
import { StoreWriter } from '../../../lib/state/server/store-writer.js';
import { Committer } from '../../../lib/state/shard/committer.js';
import { DeliveryRun } from '../../../lib/state/shard/deliveries.js';
import { Idempotency } from '../../../lib/state/shard/idempotency.js';
import { KeyCache } from '../../../lib/state/shard/key-cache.js';
import { KeyRunner } from '../../../lib/state/shard/key-runner.js';
import { ResentCalls } from '../../../lib/state/shard/resent-calls.js';
import { StatefulCall } from '../../../lib/state/shard/stateful-call.js';

/** As `MUTANTS`, for the runs with a store. */
export const STATE_MUTANTS = {
  'a reply leaves before its sync': [
    StoreWriter,
    'submit',
    (real, submission) => (real({ ...submission, settle() {} }), submission.settle(undefined)),
    /nothing uncommitted is seen: it succeeded before/,
  ],
  'a record is written outside the transaction': [
    StoreWriter,
    'submit',
    (real, submission) => {
      const { changes, settle } = submission;
      const records = { changes: { ...changes, states: [], operations: [] }, calls: 0, settle() {} };
      const settleAndRecord = (failure) => (failure ?? real(records), settle(failure));
      real({ ...submission, changes: { ...changes, records: [] }, settle: settleAndRecord });
    },
    /exactly once: it committed 2 times/,
  ],
  'a record is pruned before its reply is acknowledged': [
    RecordPruner,
    'recorded',
    function (real, rows) {
      real(rows);
      for (const { owner, last } of rows) this.clientSettled(owner, last);
    },
    /progress: nothing explains FORGOTTEN/,
  ],
  'a record is pruned early, and leaves no watermark': [
    RecordPruner,
    'recorded',
    function (real, rows) {
      real(rows);
      for (const { owner } of rows) this.transient.add(owner);
    },
    /exactly once: it committed 2 times/,
  ],
  'a message leaves the store after its transaction, and is delivered twice': [
    StoreWriter,
    'submit',
    (real, submission) => {
      const { changes, settle } = submission;
      const removals = changes.operations.filter(({ type }) => type === 'delivered');
      const operations = changes.operations.filter((each) => !removals.includes(each));
      const removal = { changes: { states: [], operations: removals, records: [] }, calls: 0, settle };
      const remove = (failure) => (failure || removals.length === 0 ? settle(failure) : real(removal));
      real({ ...submission, changes: { ...changes, operations }, settle: remove });
    },
    /a message is applied once: it committed 2 times/,
  ],
  'a timer that was withdrawn is delivered': [DeliveryRun, 'findGone', () => new Set(), /had withdrawn it/],
  'a failed commit is not rolled back in the cache': [
    Committer,
    'undo',
    function (real) {
      const kept = this.inFlight.flatMap(({ entries }) => entries).map((entry) => [entry, entry.stored]);
      real();
      for (const [entry, stored] of kept) {
        this.cache.store(entry, stored);
        entry.isLoaded = true;
      }
    },
    /outcome: it committed, and failed with STORE_FAILED, not-executed/,
  ],
  'a batch commits after one that it has seen has failed': [
    StoreWriter,
    'submit',
    (real, submission) => real({ ...submission, isVoid: undefined }),
    /outcome: it committed|one at a time/,
  ],
  'a read does not wait for the sync of what it has seen': [
    StatefulCall,
    'finishRead',
    (real, transaction, verdict) => (verdict ? real(transaction, verdict) : transaction.value),
    /nothing uncommitted is seen: run/,
  ],
  'a failed sync is said to have had no effect': [
    StoreWriter,
    'failed',
    (real) => real('not-executed'),
    /outcome: it committed/,
  ],
  'a commit that got no answer is made again': [
    StoreWriter,
    'readBack',
    async (real, ...args) => (await real(...args)) && false,
    /a message is applied once: it committed 2 times/,
  ],
  "a shard's next thread reads before the last one's commits end": [
    ShardLink,
    'threadEnded',
    function (real) {
      real();
      this.inherited = undefined;
    },
    /exactly once|one at a time/,
  ],
  'a resend is not looked up': [ResentCalls, 'lookUp', () => undefined, /exactly once: it committed/],
  'an idempotency key is not looked up': [
    Idempotency,
    'lookUp',
    async () => {},
    /exactly once: it committed/,
  ],
  'a write may land after a later one': [
    ResentCalls,
    'lookUp',
    (real, facts, _address, tenure) => real(facts, 'another key', tenure),
    /order: it landed after/,
  ],
  'a key that is held is taken': [KeyRunner, 'tryAcquire', (_real, entry) => entry.isLoaded, /one at a time/],
  'a cancelled handler commits': [
    KeyRunner,
    'end',
    (real, transaction, stage, value) => (real(transaction, stage, value), (transaction.stage = stage)),
    /all or nothing: it committed, though/,
  ],
  'messages between two keys go in reverse': [
    MessageLane,
    'nextRun',
    (real) => real().reverse(),
    /order: it landed after/,
  ],
  "a dead shard's calls fail": [
    StateEngine,
    'onInterrupted',
    (_real, _call, death) => ({ ...death, outcome: 'unknown' }),
    /progress: nothing explains SHARD_CRASHED/,
  ],
  'records are never pruned': [RecordPruner, 'clientSettled', () => {}, /bounded: .* records are left/],
  'the cache keeps every key': [KeyCache, 'trim', () => {}, /bounded: the caches/],
};
