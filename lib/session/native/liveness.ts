/** What the two ends of a native connection agree on, so that it is not taken for dead while bytes move on it. */

/** The default of the option `pingIntervalMs`. */
export const PING_INTERVAL_MS = 5000;

// The slowest link that delivers a message in each ping interval: 16 KB/s.
const SLOW_BYTES_PER_MS = 16;
const LEAST_MESSAGE_BYTES = 4096;

/** How often a client pings, from its option and the server's lease. */
export function pingIntervalOf(optionMs: number, leaseMs: number): number {
  return Math.min(optionMs, Math.max(leaseMs / 4, 5));
}

/** For `Connection.limitMessages`. A multiple of 8, which keeps the PDUs of the next message aligned. */
export function messageBytesFor(pingIntervalMs: number): number {
  return Math.max(LEAST_MESSAGE_BYTES, Math.floor(pingIntervalMs) * SLOW_BYTES_PER_MS);
}
