/**
 * A call's id is 20 bytes in hex: a prefix of 12 that stands for its caller, and 8 for the call's number. A call
 * carries only the number, and the text is made when somebody asks for it.
 */
import { sha256 } from './sha256.js';

export const ID_SEED_BYTES = 16;

const toHex = (word: number): string => (word >>> 0).toString(16).padStart(8, '0');
const randomSeed = (): Uint8Array => crypto.getRandomValues(new Uint8Array(ID_SEED_BYTES));

/** A caller sends its seed and not its prefix, so that whoever has only seen its ids cannot make calls under them. */
function prefixOf(seed: Uint8Array): string {
  return sha256(seed).slice(0, 3).map(toHex).join('');
}

/** For a caller that has no seed. */
export function randomPrefix(): string {
  return prefixOf(randomSeed());
}

/** Each thread of a server numbers its own calls to a client, so each has a prefix of its own. */
export function prefixOfThread(prefix: string, thread: number): string {
  return prefix.slice(0, -8) + toHex(parseInt(prefix.slice(-8), 16) ^ thread);
}

export function formatCallId(prefix: string, callNumber: number): string {
  return prefix + callNumber.toString(16).padStart(16, '0');
}

/** The prefixes of the calls in one client session. */
export interface IdPrefixes {
  readonly client: string;
  /** See `prefixOfThread`. */
  readonly server: string;
  /** Whether the client sends stateful calls again in later client sessions, and says when they have settled. */
  readonly resends?: boolean;
  /** Whether its calls are those of handlers in this cluster, so that their extras may name their principal and id. */
  readonly isMember?: boolean;
}

/** Begins the name of an owner whose completion records are of no use once its calls have been answered. */
export const TRANSIENT_OWNER = '~';

/** Whose the completion records of a source's calls are. */
export function recordOwnerOf({ client, server, resends }: IdPrefixes): string {
  return resends ? client : TRANSIENT_OWNER + server;
}

export function randomPrefixes(): IdPrefixes {
  return { client: randomPrefix(), server: randomPrefix() };
}

/** @param seed The client's, unless it speaks version 1. */
export function prefixesOf(seed: Uint8Array | undefined, secret: Uint8Array): IdPrefixes {
  return { client: prefixOf(seed ?? randomSeed()), server: prefixOf(secret) };
}

/** Numbers the calls of one caller, from 1. */
export class CallIds {
  private last = 0;
  /** The numbers of the calls that interceptors have yet to pass on, lowest first. */
  readonly held = new Set<number>();

  /** @param prefix A thread of a server is told it later. */
  constructor(public prefix?: string) {}

  nextNumber(): number {
    return ++this.last;
  }

  idOf(callNumber: number): string {
    return formatCallId((this.prefix ??= randomPrefix()), callNumber);
  }
}

/** Those of a client, which keeps its seed through all its client sessions with all its servers. */
export class ClientCallIds extends CallIds {
  /** Counts its connections, so that a server knows which of two client sessions is the later. */
  attempts = 0;

  constructor(readonly seed = randomSeed()) {
    super(prefixOf(seed));
  }
}
