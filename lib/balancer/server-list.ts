import dns from 'node:dns';
import { isIP } from 'node:net';
import { hashKey, hashWords } from '../contract/key.js';
import { Alarm } from '../session/clock.js';
import { type Address, canonicalAddress, formatAddress, parseAddress } from '../transport/address.js';
import { nodeClock } from '../transport/node-clock.js';
import type { ClientSettings } from '../client/options.js';
import type { Placement } from './placement.js';

// `dns.lookup` does not tell a record's time to live.
const REFRESH_MS = 30_000;
const REFRESH_SOON_MS = 1000;

/**
 * The records of the family that has the most, because a server with an address in each would otherwise count
 * twice. `undefined` if the name does not resolve in time.
 */
function recordsOf(host: string, timeoutMs: number): Promise<string[] | undefined> {
  return new Promise((resolve) => {
    const timer = nodeClock.after(timeoutMs, () => resolve(undefined));
    dns.lookup(host, { all: true, hints: dns.ADDRCONFIG }, (error, records) => {
      timer.cancel();
      if (error !== null) return resolve(undefined);
      const [four, six] = [4, 6].map(
        (family) => new Set(records.flatMap((record) => (record.family === family ? record.address : []))),
      );
      resolve([...(six.size > four.size ? six : four)].sort());
    });
  });
}

/** Servers without a coordinator. A slot goes to the live one that ranks highest for it, the same for every client. */
export class ServerList implements Placement {
  readonly label: string;
  readonly slots = 1024;
  readonly trouble = undefined;
  addresses: readonly string[] = [];
  /** For each address as it was given, the servers that it stands for. */
  private readonly expansions: string[][];
  private readonly refresh = new Alarm(nodeClock, () => void this.resolve());
  private onChange: (() => void) | undefined;

  private constructor(
    private readonly given: readonly Address[],
    private readonly settings: ClientSettings,
  ) {
    this.label = given.map(formatAddress).join(', ');
    this.expansions = given.map((address) => [canonicalAddress(address)]);
  }

  /** `undefined` for one address that leads to one server. */
  static async of(
    address: string | number | readonly (string | number)[],
    settings: ClientSettings,
  ): Promise<ServerList | undefined> {
    const given = [address].flat().map((each) => parseAddress(each, settings.tls !== undefined));
    if (given.length === 0) throw new TypeError('The list of addresses is empty');
    const list = new ServerList(given, settings);
    await list.resolve();
    return Array.isArray(address) || list.addresses.length > 1 ? list : undefined;
  }

  lists(address: string): boolean {
    return this.addresses.includes(address);
  }

  ownerOf(slot: number, alive: (address: string) => boolean): string | undefined {
    let owner: string | undefined;
    let highest = -Infinity;
    for (const address of this.addresses) {
      const rank = hashWords(slot, hashKey(address));
      if (rank > highest && alive(address)) [owner, highest] = [address, rank];
    }
    return owner;
  }

  /** A certificate is checked against the name, not against the record. */
  settingsFor(address: string): ClientSettings {
    const { settings } = this;
    const origin = this.given[this.expansions.findIndex((servers) => servers.includes(address))];
    if (origin.scheme !== 'tls' || isIP(origin.host) !== 0) return settings;
    return { ...settings, tls: { servername: origin.host, ...settings.tls } };
  }

  watch(onChange: () => void): void {
    this.onChange = onChange;
    this.refresh.fireWithin(REFRESH_MS);
  }

  refreshSoon(): void {
    if (this.onChange !== undefined) this.refresh.fireBy(nodeClock.now() + REFRESH_SOON_MS);
  }

  close(): void {
    this.onChange = undefined;
    this.refresh.clear();
  }

  /** A WebSocket's name is left alone: its records are most often the addresses of one proxy. */
  private async resolve(): Promise<void> {
    await Promise.all(
      this.given.map(async (address, at) => {
        if ((address.scheme !== 'tcp' && address.scheme !== 'tls') || isIP(address.host) !== 0) return;
        const records = await recordsOf(address.host, Math.min(this.settings.connectTimeoutMs, REFRESH_MS));
        const wasExpanded = this.expansions[at][0] !== formatAddress(address);
        if (records !== undefined && records.length > (wasExpanded ? 0 : 1))
          this.expansions[at] = records.map((host) => formatAddress({ ...address, host }));
      }),
    );
    this.addresses = [...new Set(this.expansions.flat())];
    if (this.onChange === undefined) return;
    this.refresh.fireWithin(REFRESH_MS);
    this.onChange();
  }
}
