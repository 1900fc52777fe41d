/** Each but the last is the name of a misbehaviour. */
export const SCENARIOS = {
  flood: 'send whole 4 MiB requests to a mounted handler, and read the replies',
  'half-frame': 'send half of a 4 MiB request, and then nothing',
  'unread-mounted': 'ask a synchronous mounted handler for 1 MiB replies, and never read',
  'unread-bound': 'ask an async bound handler for 1 MiB replies, and never read',
  mixed: 'do each of these, in equal numbers',
};

export type Scenario = keyof typeof SCENARIOS;
