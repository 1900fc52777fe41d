import { microtask } from '../../session/fake-timers.js';
import { importOptional } from '../../transport/optional.js';
import type { ServerStats } from '../stats.js';
import { FAMILIES } from './families.js';

/** What is needed of prom-client's `Registry`, so that these types hold without that package. */
interface MetricRegistry {
  registerMetric(metric: never): void;
  getSingleMetric(name: string): unknown;
  removeSingleMetric(name: string): void;
}

// prom-client has a new name, under which it needs Node 22. The last one is what an error says to install.
const NAMES = ['prom-client', '@prometheus-io/client'];
const PACKAGES = parseInt(process.versions.node) >= 22 ? NAMES : [...NAMES].reverse();

interface Measured {
  stats(): ServerStats;
}

/**
 * Adds a server's metrics to a registry of `@prometheus-io/client` or `prom-client`, which reads `server.stats()` once per scrape.
 * @returns A function that takes them out again.
 */
export function registerMetrics(server: Measured, registry: MetricRegistry): () => void {
  if (typeof server?.stats !== 'function' || typeof registry?.registerMetric !== 'function')
    throw new TypeError("registerMetrics() takes a server and a registry, such as prom-client's register");
  const taken = FAMILIES.find(({ name }) => registry.getSingleMetric(name) !== undefined);
  if (taken !== undefined)
    throw new Error(`This registry has ${taken.name} already. Give each server a registry of its own.`);

  // A registry asks all its metrics before it awaits any, so they share one reading and agree with each other.
  let reading: ServerStats | undefined;
  const current = (): ServerStats => {
    if (reading === undefined) microtask(() => (reading = undefined));
    return (reading ??= server.stats());
  };

  const metrics = new Map<string, object>();
  for (const { name, type, help, read } of FAMILIES) {
    const metric = {
      name,
      type,
      help,
      // An OpenMetrics registry renames a counter in place.
      get: () =>
        Promise.resolve({ name: metric.name, type, help, aggregator: 'sum', values: read(current()) }),
      // The counters are the server's, and `resetMetrics` must still work for the registry's others.
      reset: () => {},
    };
    metrics.set(name, metric);
    registry.registerMetric(metric as never);
  }
  return () => {
    for (const [name, metric] of metrics)
      if (registry.getSingleMetric(name) === metric) registry.removeSingleMetric(name);
  };
}

/** A registry with nothing but this server's metrics. Rejects with the install command if both packages are missing. */
export async function ownRegistryOf(
  server: Measured,
): Promise<{ readonly contentType: string; metrics(): Promise<string> }> {
  const { Registry } = await importOptional<typeof import('prom-client')>('/metrics', ...PACKAGES);
  const registry = new Registry();
  registerMetrics(server, registry);
  return registry;
}
