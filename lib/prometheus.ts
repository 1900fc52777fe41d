/** `shardrpc/prometheus`: a server's counters in a prom-client registry. */
export { registerMetrics } from './observe/admin/metrics.js';
