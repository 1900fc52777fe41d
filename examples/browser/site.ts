import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { basename, extname, join } from 'node:path';
import { build } from 'esbuild';

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

export interface Site extends AsyncDisposable {
  readonly origin: string;
  /** Bundles the page for the chat server at this address, and serves it from then on. */
  publish(chatAddress: string): Promise<void>;
}

/** Two steps, because the chat server must know the page's origin, and the page the chat server's address. */
export async function openSite(port: number): Promise<Site> {
  const files = new Map<string, Uint8Array>();
  let policy = "default-src 'none'";

  const server = createServer((request, response) => {
    const name = request.url!.split('?')[0].slice(1) || 'index.html';
    const file = files.get(name);
    if (file === undefined) return void response.writeHead(404).end();
    response.setHeader('Content-Type', `${TYPES[extname(name)]}; charset=utf-8`);
    response.setHeader('Content-Security-Policy', policy);
    response.end(file);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');

  return {
    origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async publish(chatAddress) {
      const { outputFiles } = await build({
        absWorkingDir: join(import.meta.dirname, 'page'),
        entryPoints: ['index.html', 'icon.svg', 'style.css', 'page.ts'],
        loader: { '.html': 'copy', '.svg': 'copy' },
        define: { CHAT_ADDRESS: JSON.stringify(chatAddress) },
        bundle: true,
        minify: true,
        format: 'esm',
        outdir: 'unwritten',
        write: false,
      });
      policy = `default-src 'self'; connect-src ${chatAddress}; base-uri 'none'; frame-ancestors 'none'`;
      for (const { path, contents } of outputFiles) files.set(basename(path), contents);
    },
    async [Symbol.asyncDispose]() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
