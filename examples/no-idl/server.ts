import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const SHARDRPC = fileURLToPath(new URL('./cli/main.js', import.meta.resolve('shardrpc')));
const GENERATED = fileURLToPath(new URL('./generated', import.meta.url));

export interface RunningServer extends AsyncDisposable {
  /** With the real ports. */
  readonly addresses: readonly string[];
  stop(): Promise<void>;
}

/** Runs `shardrpc serve generated --listen ADDRESS...`. There is no server code to write. */
export async function startServer(...listen: string[]): Promise<RunningServer> {
  const args = [
    SHARDRPC,
    'serve',
    GENERATED,
    '--shards',
    '1',
    ...listen.flatMap((each) => ['--listen', each]),
  ];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const stop = async (): Promise<void> => {
    child.kill('SIGTERM');
    await exited;
  };
  const addresses: string[] = [];
  for await (const line of createInterface(child.stdout)) {
    addresses.push(...(/^Serving \S+ at (.+)$/.exec(line)?.slice(1) ?? []));
    if (addresses.length === listen.length) return { addresses, stop, [Symbol.asyncDispose]: stop };
  }
  throw new Error('The server did not start');
}
