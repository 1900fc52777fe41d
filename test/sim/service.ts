import { method, release, service, t } from '../../lib/index.js';

/** The tag, which the network can find in the bytes; the key; how long to take; whether to throw; and padding. */
const ARGS = [t.string, t.i32, t.i32, t.bool, t.bytes];
const Result = t.struct({ tag: t.string, padding: t.bytes });

const contractFrom = (name, firstProc) =>
  service(name, {
    write: method(ARGS, Result, { shardBy: 1, proc: firstProc, context: true }),
    set: method(ARGS, Result, { shardBy: 1, proc: firstProc + 1, idempotent: true, context: true }),
    anywhere: method(ARGS, Result, { proc: firstProc + 2 }),
    callBack: method([...ARGS, t.callback([t.string], t.string)], Result, { shardBy: 1 }),
    // The tag, the key, microseconds to hold the thread, milliseconds to await, the reply's size, and padding.
    work: method([t.string, t.i32, t.i32, t.i32, t.i32, t.bytes], t.bytes, {
      shardBy: 1,
      proc: firstProc + 3,
    }),
    feed: method([t.i32, t.callback([t.i32], t.void)], t.void),
  });

export const CONTRACTS = { mounted: contractFrom('sim.Mounted', 10), bound: contractFrom('sim.Bound', 20) };

/** Bytes that tell one call's from its neighbours', and that the network cannot take for a tag. */
export const fillOf = (id, size) => new Uint8Array(size).fill(128 + (id & 127));

/** @param thread Where they run. Its `hold` keeps it busy, and may return a promise of the end of that. */
export function handlersFor(clock, history, thread) {
  const finish = (tag, throws, padding) => {
    if (throws) throw new RangeError(tag);
    return { tag, padding };
  };
  function handle(tag, _key, takesMs, throws, padding, context) {
    history.starts.push({ id: Number(tag.slice(1, -1)), time: clock.now(), thread, callId: context?.callId });
    if (takesMs === 0) return finish(tag, throws, padding);
    return new Promise((resolve) => clock.after(takesMs, resolve)).then(() => finish(tag, throws, padding));
  }
  async function callBack(tag, key, takesMs, _throws, padding, callback) {
    const result = await handle(tag, key, takesMs, false, padding);
    try {
      // Without its brackets, so that the reply is not taken for the request being sent.
      if ((await callback(tag.slice(1, -1))) !== tag.slice(1, -1))
        history.faults.push(`the callback of ${tag} got another's reply`);
      return result;
    } finally {
      release(callback);
    }
  }
  async function feed(count, callback) {
    try {
      for (let at = 0; at < count; at++) await callback(at);
    } finally {
      release(callback);
    }
  }
  function work(tag, _key, holdUs, waitMs, replyBytes) {
    const start = { id: Number(tag.slice(1, -1)), time: clock.now(), thread };
    history.starts.push(start);
    const end = () => ((start.endedAt = clock.now()), fillOf(start.id, replyBytes));
    const wait = () =>
      waitMs === 0 ? end() : new Promise((resolve) => clock.after(waitMs, resolve)).then(end);
    const held = holdUs === 0 ? undefined : thread.hold(holdUs / 1000);
    return held === undefined ? wait() : held.then(wait);
  }
  return { work, write: handle, set: handle, anywhere: handle, callBack, feed };
}
