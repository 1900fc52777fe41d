// A browser loads this too, so it imports no `node:` module.
import { type Infer, method, service, t } from 'shardrpc';

export const Message = t.struct({ from: t.string, text: t.string, sentAt: t.date });
export type Message = Infer<typeof Message>;

/** A seat in a room. Releasing it leaves the room, and so does the end of the client session. */
export const Seat = service('chat.Seat', {
  say: method([t.string], t.void, { names: ['text'] }),
});

export const Chat = service('chat.Chat', {
  join: method([t.string, t.string, t.callback([Message], t.void)], t.ref(Seat), {
    shardBy: 0,
    names: ['room', 'nickname', 'onMessage'],
  }),
  /** The latest messages, oldest first. */
  history: method([t.string], t.stream(Message), { shardBy: 0, readonly: true, names: ['room'] }),
});
