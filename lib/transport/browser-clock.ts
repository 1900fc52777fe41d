import type { Clock } from '../session/clock.js';

// A browser runs a longer timer at once. Whoever is woken early looks at the time.
const MAX_DELAY_MS = 2 ** 31 - 1;
const deferred: (() => void)[] = [];
let channel: { port1: { onmessage: unknown }; port2: { postMessage(value: 0): void } } | undefined;

export const browserClock: Clock = {
  now: () => performance.now(),
  after(delayMs, task) {
    const timer = setTimeout(task, Math.min(Math.ceil(delayMs), MAX_DELAY_MS));
    return { cancel: () => clearTimeout(timer), hold: () => {} };
  },
  // A browser holds a timer back by 4 ms, or by a second in a hidden tab, and a message not at all.
  defer(task) {
    channel ??= new MessageChannel() as unknown as NonNullable<typeof channel>;
    channel.port1.onmessage ??= () => deferred.shift()!();
    deferred.push(task);
    channel.port2.postMessage(0);
  },
  random: Math.random,
};
