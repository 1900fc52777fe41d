import type { ClientSettings } from '../client/options.js';

/** Which servers there are, and which of them has each slot. */
export interface Placement {
  /** For error messages. */
  readonly label: string;
  /** A power of two. */
  readonly slots: number;
  /** The servers that take keyless calls. */
  readonly addresses: readonly string[];
  /** Why the placement may be out of date. */
  readonly trouble: Error | undefined;
  /** Whether a server is one of `addresses`, or still has slots. */
  lists(address: string): boolean;
  /** @param alive Whether the client takes a server to be there. */
  ownerOf(slot: number, alive: (address: string) => boolean): string | undefined;
  settingsFor?(address: string): ClientSettings;
  /** Begins to follow changes. */
  watch(onChange: () => void): void;
  /** A server has died, so the list may have changed. */
  refreshSoon?(): void;
  close(): void;
}
