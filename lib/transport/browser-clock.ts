import { type Clock, MAX_DELAY_MS } from '../session/clock.js';
import { isFake } from '../session/fake-timers.js';

// Taken once, so that fake timers do not stop a connection. Fakes that came first are not kept, because they may go.
const host = isFake(setTimeout)
  ? globalThis
  : { performance, setTimeout: setTimeout.bind(globalThis), clearTimeout: clearTimeout.bind(globalThis) };
const deferred: (() => void)[] = [];
let channel: { port1: { onmessage: unknown }; port2: { postMessage(value: 0): void } } | undefined;

export const browserClock: Clock = {
  now: () => host.performance.now(),
  after(delayMs, task) {
    const timer = host.setTimeout(task, Math.min(Math.ceil(delayMs), MAX_DELAY_MS));
    return { cancel: () => host.clearTimeout(timer), hold: () => {} };
  },
  // Posts a message, because a browser delays a timer by 4 ms, or by a second in a hidden tab.
  defer(task) {
    channel ??= new MessageChannel() as unknown as NonNullable<typeof channel>;
    channel.port1.onmessage ??= () => deferred.shift()!();
    deferred.push(task);
    channel.port2.postMessage(0);
  },
  random: Math.random,
};
