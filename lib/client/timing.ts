/** How long a client waits, and how often it tries, in Node and in a browser. */

// Most cuts are brief, so the first retry is almost at once. Each is at a random point of its interval, which
// spreads out the clients of a server that went away.
export const FIRST_RETRY_MS = 4;
export const MAX_RETRY_MS = 3000;
export const HURRIED_RETRY_MS = 128;

export const MAX_ATTEMPT_MS = 10_000;
export const CLOSE_MS = 1000;
// More connections than this that end before their handshake are no bad luck, but a proxy without a server.
export const CUTS_IN_A_ROW = 5;

// Of pings, before a connection is taken for dead.
export const SILENT_INTERVALS = 2;
// A server counts a lease in ticks, and so keeps a client session somewhat longer than it says.
export const LAPSE_LEASES = 1.5;
