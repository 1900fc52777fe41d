/** The server of one subject, or its load. It does what `measure.ts` asks. */
import { answerParent } from '../child.js';
import type { OwnApi } from '../suite/api.js';
import { computing } from '../suite/calls.js';
import { closedLoop } from '../suite/loads.js';
import { type Ending, openLoop, type Schedule, type Tally } from './open-loop.js';
import { type SubjectName, SUBJECTS } from './subject.js';

const CONNECTIONS = 4;
// No call of the closed loop may time out, however short the deadline that is being measured.
const CAPACITY_DEADLINE_MS = 60_000;

const subject = await SUBJECTS[process.argv[2] as SubjectName].load();

/** The suite's loads are typed for its whole API, and `computing` calls only the method that a subject has. */
function connectAll(port: number, deadlineMs: number): Promise<OwnApi[]> {
  const connecting = Array.from({ length: CONNECTIONS }, () => subject.connect(port, deadlineMs));
  return Promise.all(connecting) as Promise<OwnApi[]>;
}

const commands = {
  serve: (): Promise<number> => subject.serve(),

  /** In calls per second. One call in flight on each connection keeps the handler busy and its queue short. */
  capacity: async (port: number, steps: number, durationMs: number): Promise<number> => {
    const load = closedLoop(computing(steps), 1, CONNECTIONS);
    const apis = await connectAll(port, CAPACITY_DEADLINE_MS);
    // The first run is a warm-up.
    await load.run(apis, durationMs / 2);
    const { calls, seconds } = await load.run(apis, durationMs);
    return calls / seconds;
  },

  offer: async (port: number, steps: number, schedule: Schedule): Promise<Tally> => {
    const calls = computing(steps);
    const apis = await connectAll(port, schedule.deadlineMs);
    let wrongReplies = 0;
    async function call(n: number): Promise<Ending> {
      try {
        if (!calls.isRight(await calls.make(apis[n % CONNECTIONS], n), n)) wrongReplies++;
        return 'success';
      } catch (error) {
        return subject.isRefusal(error) ? 'refused' : 'other';
      }
    }
    const tally = await openLoop(call, schedule);
    if (wrongReplies > 0) throw new Error(`${wrongReplies} calls got a wrong reply`);
    return tally;
  },
};

export type Commands = typeof commands;

answerParent(commands);
