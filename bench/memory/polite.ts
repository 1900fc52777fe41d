/** A real client that makes one call at a time, in turn to the bound object and to the mounted service. */
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, RpcError } from 'shardrpc';
import { Bound, Mounted } from './contract.js';

const PAUSE_MS = 5;
const [SMALL_BYTES, LARGE_BYTES] = [16, 64 * 1024];
// It is odd, so that both services get large calls.
const LARGE_EVERY = 11;

export interface Experience {
  /** Of every call, failed or not. */
  readonly latenciesMs: number[];
  /** How often each kind of failure came. */
  readonly failures: Map<string, number>;
}

/** Makes at least one call, and waits for its last. */
export async function callPolitely(client: Client, until: AbortSignal): Promise<Experience> {
  const services = [Bound, Mounted].map((service) => ({ name: service.name, stub: client.get(service) }));
  const latenciesMs: number[] = [];
  const failures = new Map<string, number>();
  do {
    const n = latenciesMs.length + 1;
    const { name, stub } = services[n % services.length];
    const request = randomBytes(n % LARGE_EVERY === 0 ? LARGE_BYTES : SMALL_BYTES);
    const began = performance.now();
    try {
      if (!request.equals(await stub.echo(request))) throw new Error('The reply is wrong');
    } catch (error) {
      const cause =
        error instanceof RpcError
          ? `${error.code}, ${error.outcome} (${error.message.split(': ').at(-1)})`
          : String(error);
      const kind = `${request.length} bytes to ${name}: ${cause}`;
      failures.set(kind, (failures.get(kind) ?? 0) + 1);
    }
    latenciesMs.push(performance.now() - began);
    await sleep(PAUSE_MS);
  } while (!until.aborted);
  return { latenciesMs, failures };
}
