import { type Command, Exit } from './command.js';
import { DEFAULT_ADDRESS, parseServeFlags, type ServeFlags } from './serve-flags.js';
import { LoadedServer, onStopSignal } from './loaded-server.js';

// For the error to be printed.
const FAILURE_EXIT_MS = 250;

/** It ends the process itself, because the user's modules may hold timers or sockets on this thread. */
async function serveOnce(flags: ServeFlags): Promise<void> {
  try {
    const server = await LoadedServer.load(flags);
    await server.listen(flags);
    onStopSignal(() => void server.close().then(() => process.exit(Exit.OK)));
    if (flags.tlsFiles.cert !== undefined) process.on('SIGHUP', () => server.renewCertificate());
    server.announce();
  } catch (error) {
    setTimeout(() => process.exit(), FAILURE_EXIT_MS).unref();
    throw error;
  }
}

export const serve: Command = {
  summary: 'serve generated groups and handler modules',
  help: `Usage: shardrpc serve DIR|MODULE... [options]
       shardrpc serve FILES... --out DIR --watch [options]

DIR is the --out of shardrpc gen, or the folder of one group, as TypeScript or compiled.
MODULE is a file whose default export is stateful(Contract, ...) or implement(Contract, ...).
Warnings and errors, also those of handlers, go to standard error.
On SIGINT or SIGTERM the server answers the calls that it has and disposes of its handlers, for up to 10 seconds.
With --cert, SIGHUP makes it read the files of --cert, --key and --ca again.

      --config FILE      a module whose default export is the options of createServer, such as authenticate, or a
                         function that returns them. Flags win over it
      --watch            after each change, generate again as shardrpc gen last did, and restart. Clients carry on
  -o, --out DIR          with --watch: generate FILES into DIR, and serve that
      --admin ADDRESS    serve /healthz, /readyz, /metrics and a live page, without authentication, at a port
                         (on loopback) or HOST:PORT
      --admin-host NAME  a DNS name under which the page and /metrics may be asked for. May be repeated
      --listen ADDRESS   a port (on loopback), HOST:PORT, unix:PATH, or a tls://, ws:// or wss:// URL.
                         An http:// or https:// URL serves JSON too. May be repeated. Default: ${DEFAULT_ADDRESS}
      --classic ADDRESS  listen in the classic dialect, which reaches the methods that have a proc
      --cert FILE        with --key FILE, the certificate (PEM) for tls:// and wss://. A bare --listen then means TLS
      --ca FILE          require a client certificate from one of these authorities
      --origin ORIGIN    let pages of this site, such as https://app.example.com, call. May be repeated
      --store PATH|URL   the SQLite file or the postgres:// URL where stateful services keep their state.
                         The store is made if need be
      --shards N         threads for the handlers. Default: the cores less one
      --expose-errors declared
                         give a caller only the id of its call, in place of the error that the handler threw
      --no-reflection    do not tell clients what is served. shardrpc list and call then fail
      --tsconfig FILE    in place of the nearest tsconfig.json above DIR or MODULE`,

  async run(args) {
    const flags = parseServeFlags(args);
    if (flags.watch) await (await import('./watch/main.js')).watchAndServe(flags, args);
    else await serveOnce(flags);
    return Exit.OK;
  },
};
