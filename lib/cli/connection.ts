/** How `list` and `call` reach a server: the flags, the connection, and the words for a failure. */
import { LinkedClient } from '../client/client.js';
import { createLink } from '../entry/dial.js';
import { resolveConnectOptions } from '../client/options.js';
import { explainIssue } from '../codec/argument-issues.js';
import { decodeText } from '../codec/encoding.js';
import { messageOf, quote } from '../contract/errors.js';
import { type Catalog, Reflection } from '../contract/reflection.js';
import {
  type Client,
  type ConnectOptions,
  RpcError,
  type Service,
  type Stub,
  withOptions,
} from '../index.js';
import { parseAddress } from '../transport/address.js';
import { asUsage, UsageError } from './command.js';
import { printable } from './terminal.js';
import { readFlagFile, readTlsFiles, TLS_FLAGS, type TlsFlags } from './tls-files.js';

export const CONNECTION_FLAGS = {
  ...TLS_FLAGS,
  credentials: { type: 'string' },
  timeout: { type: 'string' },
  metadata: { type: 'string', multiple: true },
} as const;

export const CONNECTION_HELP = `      --timeout TIME        for connecting and for each call, such as 500ms, 5s or 2m (the default)
      --metadata KEY=VALUE  sent with each call, that of reflection too. May be repeated
      --credentials VALUE   a token, JSON, or @FILE with either. Default: SHARDRPC_CREDENTIALS, which ps does not show
      --ca FILE             trust these authorities (PEM) in place of Node's. A bare address then means TLS
      --cert FILE           with --key FILE, this client's certificate, for mutual TLS`;

interface ConnectionFlags extends TlsFlags {
  readonly credentials?: string | undefined;
  readonly timeout?: string | undefined;
  readonly metadata?: readonly string[] | undefined;
}

export interface Destination {
  readonly address: string;
  readonly options: ConnectOptions;
  readonly metadata: Readonly<Record<string, string>>;
}

export interface Connection {
  readonly catalog: Catalog;
  get<S extends Service>(service: S, name?: string): Stub<S>;
}

const UNITS_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000 };
// Someone is waiting at a terminal, so a server that has died is not awaited until the deadline.
const RECONNECT_TIMEOUT_MS = 5000;
const MAX_CAUSES = 4;

export function destinationOf(address: string, flags: ConnectionFlags): Destination {
  const { timeout, metadata = [], credentials = process.env.SHARDRPC_CREDENTIALS || undefined } = flags;
  const tls = readTlsFiles(flags);
  asUsage(() => parseAddress(address, tls !== undefined));
  return {
    address,
    options: {
      timeoutMs: timeout === undefined ? undefined : parseTimeout(timeout),
      reconnectTimeoutMs: RECONNECT_TIMEOUT_MS,
      credentials: credentials === undefined ? undefined : parseCredentials(credentials),
      tls,
    },
    metadata: Object.fromEntries(metadata.map(parseMetadata)),
  };
}

function parseCredentials(given: string): unknown {
  const text = given.startsWith('@') ? decodeText(readFlagFile('credentials', given.slice(1))).trim() : given;
  if (!/^\s*["[{]/.test(text)) return text;
  try {
    return JSON.parse(text);
  } catch {
    // The parser's message quotes the text.
    throw new UsageError('The credentials start as JSON does, but are not JSON');
  }
}

function parseTimeout(text: string): number {
  const [, amount, unit = 'ms'] = /^(\d*\.?\d+)(ms|s|m)?$/.exec(text) ?? [];
  const timeoutMs = Math.ceil(Number(amount) * UNITS_MS[unit]);
  if (timeoutMs >= 1 && Number.isSafeInteger(timeoutMs)) return timeoutMs;
  throw new UsageError(`--timeout takes a time such as 500ms, 5s or 2m, but got ${quote(text)}`);
}

function parseMetadata(text: string): [key: string, value: string] {
  const at = text.indexOf('=');
  // The text is not shown, because it may be a secret.
  if (at < 1) throw new UsageError('--metadata takes KEY=VALUE');
  return [text.slice(0, at), text.slice(at + 1)];
}

/** Connects, asks what the server offers, and runs `task`. The message of what it throws is safe to print. */
export async function withConnection(
  destination: Destination,
  task: (connection: Connection) => Promise<void>,
): Promise<void> {
  try {
    const client = await open(destination);
    // Closing cancels the handler, which the server would otherwise keep running for a client that may return.
    const interrupt = (signal: NodeJS.Signals): void =>
      void client.close().finally(() => process.kill(process.pid, signal));
    process.once('SIGINT', interrupt).once('SIGTERM', interrupt);
    try {
      const get: Connection['get'] = (service, name) =>
        withOptions(client.get(service, name), { metadata: destination.metadata });
      await task({ catalog: await reflect(get(Reflection), destination.address), get });
    } finally {
      await client.close();
    }
  } catch (cause) {
    const Class = cause instanceof UsageError ? UsageError : Error;
    // The message has only the first few issues, and is enough for one.
    const issues = cause instanceof RpcError && cause.issues?.length !== 1 ? (cause.issues ?? []) : [];
    const lines = [explain(cause, 0), ...issues.map((issue) => `  ${explainIssue(issue)}`)];
    throw new Class(lines.map(printable).join('\n'), { cause });
  }
}

/** As `connect`, whose `connectTimeoutMs` would also keep trying an address that refuses. */
async function open({ address, options }: Destination): Promise<Client> {
  const settings = resolveConnectOptions(options, process.env);
  const connectTimeoutMs = Math.min(settings.connectTimeoutMs, settings.timeoutMs);
  const link = createLink(address, { ...settings, connectTimeoutMs });
  await link.open();
  return new LinkedClient(link);
}

async function reflect(reflection: Stub<typeof Reflection>, address: string): Promise<Catalog> {
  try {
    return await reflection.list();
  } catch (cause) {
    if (!(cause instanceof RpcError && cause.code === 'UNKNOWN_METHOD')) throw cause;
    throw new Error(`The server at ${address} has reflection turned off, and this command needs it`, {
      cause,
    });
  }
}

function explain(error: unknown, depth: number): string {
  if (!(error instanceof Error) || error instanceof UsageError) return messageOf(error);
  if (!(error instanceof RpcError))
    return error.name === 'Error' ? error.message : `${error.name}: ${error.message}`;
  const text = `${error.message} (${error.code}, ${error.outcome})`;
  const { cause } = error;
  const addsNothing = cause === undefined || depth === MAX_CAUSES || text.includes(messageOf(cause));
  return addsNothing ? text : `${text}, caused by ${explain(cause, depth + 1)}`;
}
