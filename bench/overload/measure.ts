import { Child } from '../child.js';
import type { Tally } from './open-loop.js';
import type { Options } from './options.js';
import type { Commands } from './process.js';
import { type SubjectName, SUBJECTS } from './subject.js';

const MAX_CAPACITY_MS = 4000;
/** At 1.5 times capacity, it takes two deadlines until the wait in a queue is as long as one. */
export const WARM_UP_DEADLINES = 3;

export interface Point extends Tally {
  /** As a multiple of capacity. */
  readonly load: number;
}

export interface Curve {
  readonly subject: SubjectName;
  /** In calls per second. */
  readonly capacity: number;
  readonly points: readonly Point[];
}

/** Both processes are new, so that no backlog carries over from another point. */
async function withFreshServer<T>(
  subject: SubjectName,
  use: (client: Child<Commands>, port: number) => Promise<T>,
): Promise<T> {
  const start = (): Promise<Child<Commands>> =>
    Child.start(new URL('./process.ts', import.meta.url), subject);
  const [server, client] = await Promise.all([start(), start()]);
  try {
    // A dead server would otherwise pass for one that times out.
    return await Promise.race([use(client, await server.ask('serve')), server.death()]);
  } finally {
    await Promise.all([client.kill(), server.kill()]);
  }
}

/** `steps` is the handler's work for each call. */
export async function measure(subject: SubjectName, steps: number, options: Options): Promise<Curve> {
  const { loads, windowMs, deadlineMs } = options;
  const { label } = SUBJECTS[subject];
  console.error(`${label}: capacity`);
  const capacity = await withFreshServer(subject, (client, port) =>
    client.ask('capacity', port, steps, Math.min(windowMs, MAX_CAPACITY_MS)),
  );
  const warmUpMs = WARM_UP_DEADLINES * deadlineMs;
  const points: Point[] = [];
  for (const load of loads) {
    console.error(`${label}: ${load}x`);
    const schedule = { perSecond: load * capacity, warmUpMs, windowMs, deadlineMs };
    const tally = await withFreshServer(subject, (client, port) =>
      client.ask('offer', port, steps, schedule),
    );
    points.push({ load, ...tally });
  }
  return { subject, capacity, points };
}
