// Whatever a user wrote goes into `textContent`, so it is never taken for markup.
import type { ClientState } from 'shardrpc';
import type { Message } from '../../chat/contract.js';

const query = new URLSearchParams(location.search);
export const room = query.get('room') || 'lobby';
export const nickname = query.get('name') || `Guest ${Math.floor(100 + Math.random() * 900)}`;

export const form = document.querySelector('form')!;
export const input = document.querySelector('input')!;
export const button = document.querySelector('button')!;
export const list = document.querySelector('ol')!;
const template = document.querySelector('template')!;

document.querySelector('h1')!.textContent = `#${room}`;
input.placeholder = `Write as ${nickname}`;

export function showState(state: ClientState): void {
  const badge = document.getElementById('state')!;
  badge.textContent = badge.dataset.state = state;
}

export function showProblem(text: string): void {
  document.getElementById('problem')!.textContent = text;
}

export function showMessage({ from, text, sentAt }: Message): void {
  const item = template.content.firstElementChild!.cloneNode(true) as HTMLElement;
  item.classList.toggle('own', from === nickname);
  item.querySelector('b')!.textContent = from;
  item.querySelector('time')!.textContent = sentAt.toLocaleTimeString([], { timeStyle: 'short' });
  item.querySelector('p')!.textContent = text;
  list.append(item);
}
