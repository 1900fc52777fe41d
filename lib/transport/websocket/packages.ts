/** Chooses the package that serves a WebSocket listener. Either is enough. */
import cluster from 'node:cluster';
import { isMainThread } from 'node:worker_threads';
import type * as Uws from '@trufflesuite/uws-js-unofficial';
import { messageOf } from '../../contract/errors.js';
import { importIfInstalled } from '../optional.js';
import type { WebSocketListener, WebSocketServerSettings } from './server-settings.js';
import { CAN_TAKE_PORT_OVER, listenWithUws, UWS_HANDSHAKE_TIMEOUT_MS } from './uws-listener.js';
import { tlsBeyondUws, UwsTlsError } from './uws-tls.js';
import { listenWithWs } from './ws-listener.js';

export type WebSocketPackage = 'ws' | 'uWebSockets.js';

/** Hears why a package that is installed cannot be used. */
type OnUnusable = (problem: string) => void;

// The official package is published on GitHub only, and the other is a build of it on npm.
const UWS_NAMES = ['uWebSockets.js', '@trufflesuite/uws-js-unofficial'];

async function load<Module>(name: string, onUnusable: OnUnusable): Promise<Module | undefined> {
  try {
    return await importIfInstalled<Module>(name);
  } catch (error) {
    onUnusable(`${name} fails to load: ${messageOf(error).split('\n')[0]}`);
    return undefined;
  }
}

export async function loadUws(onUnusable: OnUnusable = () => {}): Promise<typeof Uws | undefined> {
  for (const name of UWS_NAMES) {
    const loaded = await load<{ default?: typeof Uws }>(name, onUnusable);
    if (String(loaded?.default?.App).includes('[native code]')) return loaded!.default;
    // Its fallback in JavaScript has no way to check an origin, and throws at a peer's bad frame.
    if (loaded !== undefined) onUnusable(`${name} has no binary for this Node`);
  }
  return undefined;
}

/** What uWebSockets.js would do worse here. It still serves if `ws` is missing. */
function drawbackOfUws({ limits, tls }: WebSocketServerSettings): string | undefined {
  if (cluster.isWorker) return 'cannot share a port among the workers of node:cluster';
  if (!isMainThread) return 'aborts the process if its thread ends while it listens';
  if (tls !== undefined && !CAN_TAKE_PORT_OVER) return 'cannot renew a certificate on Windows';
  if (limits.handshakeTimeoutMs < UWS_HANDSHAKE_TIMEOUT_MS)
    return `waits ${UWS_HANDSHAKE_TIMEOUT_MS} ms for an upgrade, whatever handshakeTimeoutMs says`;
  return undefined;
}

/** Resolves to nothing if the package is missing or cannot do it. */
type Attempt = (
  settings: WebSocketServerSettings,
  onUnusable: OnUnusable,
) => Promise<WebSocketListener | undefined>;

const tryWs: Attempt = async (settings, onUnusable) => {
  const ws = await load<typeof import('ws')>('ws', onUnusable);
  return ws === undefined && settings.serve === undefined ? undefined : listenWithWs(ws, settings);
};

const tryUws: Attempt = async (settings, onUnusable) => {
  const uws = await loadUws(onUnusable);
  if (uws === undefined) return undefined;
  const { tls, log } = settings;
  const beyond = tls && tlsBeyondUws(tls);
  if (beyond !== undefined) return void onUnusable(`uWebSockets.js ${beyond}`);
  const drawback = drawbackOfUws(settings);
  try {
    const listener = await listenWithUws(uws, settings);
    log.write(
      'info',
      'uWebSockets.js serves the WebSockets. It may drop an upgrade with over 4 KiB of headers.',
    );
    if (settings.serve !== undefined)
      log.write(
        'info',
        'uWebSockets.js serves HTTP too. It answers no HTTP/1.0, so have a proxy speak HTTP/1.1.',
      );
    if (drawback !== undefined)
      log.write('warn', `uWebSockets.js ${drawback}. To avoid that, use the package ws.`);
    return listener;
  } catch (error) {
    if (error instanceof UwsTlsError) return void onUnusable(error.message);
    if (cluster.isWorker && (error as NodeJS.ErrnoException).code === 'EADDRINUSE')
      (error as Error).message += `. uWebSockets.js ${drawback}, and ws can: npm install ws`;
    throw error;
  }
};

function attemptsFor(settings: WebSocketServerSettings, chosen: WebSocketPackage | undefined): Attempt[] {
  if (chosen !== undefined) return [chosen === 'ws' ? tryWs : tryUws];
  const shortcoming = drawbackOfUws(settings) ?? (settings.tls && tlsBeyondUws(settings.tls));
  return shortcoming === undefined ? [tryUws, tryWs] : [tryWs, tryUws];
}

/** Listens with uWebSockets.js where that loads and can do what is asked, and otherwise with `ws`. */
export async function listenWithBestPackage(
  settings: WebSocketServerSettings,
  chosen: WebSocketPackage | undefined,
): Promise<WebSocketListener> {
  const problems: string[] = [];
  for (const attempt of attemptsFor(settings, chosen)) {
    const listener = await attempt(settings, (problem) => problems.push(problem));
    if (listener === undefined) continue;
    for (const problem of problems) settings.log.write('warn', `passed over a WebSocket package: ${problem}`);
    return listener;
  }
  const why = problems.length === 0 ? '' : ` (${problems.join('; ')})`;
  throw new Error(
    chosen === 'uWebSockets.js'
      ? `webSocketPackage asks for uWebSockets.js, which ${why === '' ? 'is not installed' : `cannot serve${why}`}`
      : `A WebSocket server needs the package ws${why}. Install it: npm install ws`,
  );
}
