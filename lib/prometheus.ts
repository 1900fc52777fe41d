/** `shardrpc/prometheus`: a server's counters in a registry of `@prometheus-io/client` or `prom-client`. */
export { registerMetrics } from './observe/admin/metrics.js';
