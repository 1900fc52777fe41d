/** How long a client waits, and how often it tries, in Node and in a browser. */

// Most cuts are brief, so the first retry is almost at once. Each is at a random point of its interval, which
// spreads out the clients of a server that went away.
export const FIRST_RETRY_MS = 4;
export const MAX_RETRY_MS = 3000;
// The longest wait for a retry while a call is waiting.
export const SOON_RETRY_MS = 128;

// For one dial and its handshake.
export const MAX_ATTEMPT_MS = 10_000;
// How long a closing client waits for the server to close its end.
export const CLOSE_MS = 1000;
// More connections than this that end before their handshake are no bad luck, but a proxy without a server.
export const CUTS_IN_A_ROW = 5;

// A connection is taken for dead after this many ping intervals in which nothing came.
export const SILENT_INTERVALS = 2;
// A server counts a lease in ticks, and so keeps a client session somewhat longer than it says.
export const EXPIRY_LEASES = 1.5;
