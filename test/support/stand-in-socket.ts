import { BrowserClient } from '../../lib/browser/client.js';
import { Link } from '../../lib/browser/link.js';

/** What a `WebSocket` is to the browser client, over any stream of bytes. Its messages carry one anyway. */
export class StandInSocket {
  readyState = 0;
  #connection;
  #closeBy;

  /** @param dialled A promise of a `Connection`. */
  constructor(dialled, closeBy = 'end') {
    const closed = () => {
      this.readyState = 3;
      this.onclose?.();
    };
    this.#closeBy = closeBy;
    dialled.then((connection) => {
      this.#connection = connection;
      connection.start({
        onData: ({ bytes }, start, end) =>
          this.onmessage?.({ data: new Uint8Array(bytes.subarray(start, end)).buffer }),
        onDrain() {},
        onClose: closed,
      });
      if (this.readyState > 0) return connection.destroy();
      this.readyState = 1;
      this.onopen?.();
    }, closed);
  }

  send(bytes) {
    this.#connection.write([new Uint8Array(bytes)]);
  }

  close() {
    this.readyState = 2;
    this.#connection?.[this.#closeBy]();
  }
}

/** A browser client on a virtual clock and network. It begins to connect, and nobody waits for that. */
export function virtualBrowserClient(label, dial, settings, clock) {
  const link = new Link(label, () => new StandInSocket(dial(), 'destroy'), settings, settings.lossy, clock);
  link.session.calls.lastOrder = ((settings.firstXid ?? 1) - 1) >>> 0;
  link.redial();
  return { link, client: new BrowserClient(link) };
}
