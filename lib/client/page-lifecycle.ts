import type { Link } from './link.js';

/**
 * Has a page's client say goodbye as the page leaves. A page that goes into the back/forward cache may never return, so
 * it says goodbye too, and begins a new client session if it does. A worker has no such events.
 */
export function followPage(link: Link): void {
  const page = globalThis as Partial<EventTarget>;
  const closed = new AbortController();
  const { signal } = closed;
  // Not `unload`, which keeps a page out of that cache, and which phones do not fire.
  page.addEventListener?.('pagehide', () => link.suspend('the page was left'), { signal });
  page.addEventListener?.('pageshow', () => link.resume(), { signal });
  link.state.listeners.add((state) => state === 'closed' && closed.abort());
}
