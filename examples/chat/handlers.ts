import { type Handlers, implement, onLastRelease, release } from 'shardrpc';
import { Chat, type Message } from './contract.js';

const KEPT_MESSAGES = 1000;

class Room {
  readonly messages: Message[] = [];
  readonly subscribers = new Set<{ onMessage(message: Message): unknown }>();

  post(message: Message): void {
    if (this.messages.push(message) > KEPT_MESSAGES) this.messages.shift();
    // Not awaited, so a slow subscriber holds up nobody. Each still gets its messages in order.
    for (const subscriber of this.subscribers) subscriber.onMessage(message);
  }
}

/** Runs once in each shard. A room's name always reaches the same shard, so a room needs no locks. */
export function createChat(): Handlers<typeof Chat> {
  const rooms = new Map<string, Room>();
  return {
    join(name, from, onMessage) {
      const room = rooms.get(name) ?? new Room();
      const subscriber = { onMessage };
      rooms.set(name, room);
      room.subscribers.add(subscriber);

      const seat = { say: (text: string) => room.post({ from, text, sentAt: new Date() }) };
      onLastRelease(seat, () => {
        room.subscribers.delete(subscriber);
        release(onMessage);
      });
      return seat;
    },

    // eslint-disable-next-line @typescript-eslint/require-await -- a stream is an async iterable
    async *history(name) {
      // A copy, because the room goes on while a slow reader reads.
      yield* [...(rooms.get(name)?.messages ?? [])];
    },
  };
}

export default implement(Chat, createChat);
