import { once } from 'node:events';
import { onLastRelease, release, unbind } from 'shardrpc';
import { Counter, Overdrawn } from './contract.js';

export default function probeHandlers() {
  const lists = new Map();
  const counters = new Map();
  const events = new Map();

  function event(key, name) {
    const id = `${key} ${name}`;
    if (!events.has(id)) {
      let happen;
      const happened = new Promise((resolve) => (happen = resolve));
      events.set(id, { happen, happened });
    }
    return events.get(id);
  }

  return {
    echo: (_key, value) => value,
    echoBytes: (_key, bytes) => bytes,
    move: (_key, { x }) => ({ x: x + 1 }),
    describeCall: (_key, { principal, metadata, deadline }) => ({
      user: principal,
      metadata,
      remainingMs: deadline - Date.now(),
    }),
    callId: (_key, { callId }) => callId,
    fail(_key, how) {
      if (how === 'badResult') return 'not a number';
      if (how === 'notAnError') throw 'a string';
      if (how === 'builtIn') throw new RangeError('too far', { cause: new TypeError('the cause') });
      throw Object.assign(new Overdrawn('no money'), {
        code: 'E_FUNDS',
        missing: 5n,
        limits: { daily: [1] },
        link: new URL('http://localhost/a'),
        pattern: /^b/i,
      });
    },
    append(key, value) {
      if (!lists.has(key)) lists.set(key, []);
      return lists.get(key).push(value);
    },
    appended: (key) => lists.get(key) ?? [],
    async hang(key, { signal }) {
      event(key, 'started').happen();
      if (!signal.aborted) await once(signal, 'abort');
      event(key, 'aborted').happen();
      // A reply at once could reach the caller before its own timer has fired.
      await event(key, 'asked for aborted').happened;
    },
    waitFor(key, name) {
      event(key, `asked for ${name}`).happen();
      return event(key, name).happened;
    },
    newCounter(key) {
      let total = 0;
      const counter = { add: (amount) => (total += amount) };
      counters.set(key, counter);
      onLastRelease(counter, event(key, 'released').happen);
      return counter;
    },
    identify: (key, counter) => (counter === counters.get(key) ? counter : null),
    unbindCounter: (key) => void unbind(counters.get(key)),
    addTo: (_key, counter, amount) => counter.add(amount).finally(() => release(counter)),
    addToNamed: (key, amount, { peer }) => peer.get(Counter, key).add(amount),
    async callBack(_key, times, callback) {
      const results = [];
      for (let n = 0; n < times; n++) results.push(await callback(n));
      release(callback);
      return results;
    },
    async *count(key, length, ending) {
      try {
        for (let n = 0; n < length || ending === 'endless'; n++) yield n;
        if (ending === 'throw') throw new Overdrawn('the stream broke');
      } finally {
        event(key, 'ended').happen();
      }
    },
    async collect(_key, stream) {
      const items = [];
      for await (const item of stream) items.push(item);
      return items;
    },
  };
}
