/** One round: a fresh server, whose clients grow in number. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Child } from './child.js';

export const COUNTS = [100, 1000, 10_000];
const CLIENT_PROCESSES = 2;
const LANES_PER_PROCESS = 10;
export const IN_FLIGHT = CLIENT_PROCESSES * LANES_PER_PROCESS;
const WARM_UP_MS = 2000;
const IDLE_MS = 1000;
// One ping interval. Clients that connected together ping together, so a shorter time would get all or none of that.
const CALL_MS = 5000;

export interface Measurement {
  readonly count: number;
  readonly calling: number;
  readonly bytesPerClient: number;
  readonly callsPerSecond: number;
  /** These three are the server's, per call. `io` counts its reads and writes. */
  readonly userUs: number;
  readonly systemUs: number;
  readonly io: number;
}

export async function measure(subject: string): Promise<Measurement[]> {
  const server = new Child(subject);
  const crowds = Array.from({ length: CLIENT_PROCESSES }, () => new Child(subject));
  const port = await server.ask('serve');
  const growTo = (count: number) =>
    Promise.all(crowds.map((crowd) => crowd.ask('growTo', port, count / CLIENT_PROCESSES)));
  const callFor = async (calling: number, durationMs: number) => {
    const calls = await Promise.all(
      crowds.map((crowd) => crowd.ask('call', LANES_PER_PROCESS, calling / CLIENT_PROCESSES, durationMs)),
    );
    return calls.reduce((sum, each) => sum + each);
  };
  const idleBytes = () => sleep(IDLE_MS).then(() => server.ask('residentBytes'));

  // The first clients pay for compiled code and shared buffers, which are no cost of a client.
  await growTo(IN_FLIGHT);
  await callFor(IN_FLIGHT, WARM_UP_MS);
  const baseBytes = await idleBytes();

  const measurements: Measurement[] = [];
  for (const count of COUNTS) {
    await growTo(count);
    const bytesPerClient = ((await idleBytes()) - baseBytes) / (count - IN_FLIGHT);
    // With few of them calling, what is left is the cost of the others being there, and no cache is cold.
    for (const calling of count === COUNTS.at(-1) ? [COUNTS[0], count] : [count]) {
      // A forced collection throws optimised code away.
      await callFor(calling, WARM_UP_MS);
      const [before, began] = [await server.ask('usage'), performance.now()];
      const calls = await callFor(calling, CALL_MS);
      const [after, ended] = [await server.ask('usage'), performance.now()];
      measurements.push({
        count,
        calling,
        bytesPerClient,
        callsPerSecond: (calls * 1000) / (ended - began),
        userUs: (after.user - before.user) / calls,
        systemUs: (after.system - before.system) / calls,
        io: (after.io - before.io) / calls,
      });
    }
  }
  await Promise.all(crowds.map((crowd) => crowd.stop()));
  await server.stop();
  return measurements;
}
