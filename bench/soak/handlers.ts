import { type Handlers, implement, release, type ShardSetup } from 'shardrpc';
import { Ledger } from './ledger.js';
import { Work } from './plan.js';

function createWork({ data }: ShardSetup<SharedArrayBuffer>): Handlers<typeof Work> {
  const ledger = new Ledger(data);
  return {
    keyed(lane, call, bytes) {
      ledger.start(lane, call);
      return bytes;
    },
    keyless(lane, call) {
      ledger.start(lane, call);
      return call;
    },
    refuse(lane, call) {
      ledger.start(lane, call);
      throw new RangeError(`refused ${call}`);
    },
    async callBack(lane, call, callback) {
      ledger.start(lane, call);
      const answer = await callback(call);
      release(callback);
      return answer;
    },
    download(lane, call, count) {
      ledger.start(lane, call);
      return Array.from({ length: count }, (_, at) => call + at);
    },
    async upload(lane, call, items) {
      ledger.start(lane, call);
      let inOrder = 0;
      for await (const item of items) if (item !== call + inOrder++) return -1;
      return inOrder;
    },
    die(lane, call, how) {
      ledger.start(lane, call);
      if (how === 'exit') process.exit(1);
      setTimeout(() => {
        throw new Error('killed on purpose');
      });
    },
  };
}

export default implement(Work, createWork);
