import { connect, onLastRelease, outcomeOf, type Ref, release, type Stub } from 'shardrpc';
import { Chat, type Message, type Seat } from '../../chat/contract.js';
import { button, form, input, list, nickname, room, showMessage, showProblem, showState } from './view.js';

/** The bundler fills it in. */
declare const CHAT_ADDRESS: string;

const RETRY_MS = 1000;

async function say(seat: Ref<typeof Seat>, text: string): Promise<void> {
  try {
    // It outlasts a broken connection, and is said once.
    await seat.say(text);
    showProblem('');
  } catch (error) {
    const unsent = outcomeOf(error) === 'not-executed';
    showProblem(`“${text}” ${unsent ? 'was not sent' : 'may not have been sent'}.`);
    if (unsent) input.value ||= text;
  }
}

/** Sits in the room until the server lets go of the callback, as it does when the client session ends. */
async function visit(chat: Stub<typeof Chat>): Promise<void> {
  const early: Message[] = [];
  let receive = (message: Message): void => void early.push(message);
  const onMessage = (message: Message): void => receive(message);
  const dismissed = new Promise<void>((resolve) => onLastRelease(onMessage, resolve));

  // Joining first leaves no gap. What is said meanwhile comes both ways, and is shown once.
  const seat = await chat.join(room, nickname, onMessage);
  try {
    const shown = new Set<string>();
    list.replaceChildren();
    for await (const message of chat.history(room)) {
      shown.add(JSON.stringify(message));
      showMessage(message);
    }
    receive = (message) => void (shown.has(JSON.stringify(message)) || showMessage(message));
    early.splice(0).forEach(receive);

    form.onsubmit = (event) => {
      event.preventDefault();
      void say(seat, input.value);
      form.reset();
    };
    button.disabled = false;
    await dismissed;
  } finally {
    button.disabled = true;
    release(seat);
  }
}

const client = await connect(CHAT_ADDRESS, { connectTimeoutMs: Infinity });
showState(client.state);
client.on('state', showState);

while (client.state !== 'closed') {
  try {
    await visit(client.get(Chat));
  } catch (error) {
    console.warn('Cannot enter the room; trying again.', error);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
