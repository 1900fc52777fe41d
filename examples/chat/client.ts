import { EventEmitter, once } from 'node:events';
import type { Client } from 'shardrpc';
import { Chat } from './contract.js';

export async function converse(ada: Client, bob: Client, print: (line: string) => void): Promise<void> {
  const screen = new EventEmitter();
  for (const room of ['engines', 'poetry', 'tea']) {
    using adaSeat = await ada.get(Chat).join(room, 'Ada', () => {});
    using bobSeat = await bob.get(Chat).join(room, 'Bob', ({ from, text }) => {
      print(`#${room} Bob sees ${from}: ${text}`);
      screen.emit(from);
    });
    await Promise.all([once(screen, 'Ada'), adaSeat.say(`Shall we talk about ${room}?`)]);
    await Promise.all([once(screen, 'Bob'), bobSeat.say('Gladly.')]);
  }

  for await (const { from, text } of bob.get(Chat).history('poetry'))
    print(`#poetry history ${from}: ${text}`);
}
