/** `shardrpc/prometheus`: a server's counters in a prom-client registry. */
export { registerMetrics } from './server/admin/metrics.js';
