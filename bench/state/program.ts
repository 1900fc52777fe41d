import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';

export interface Program {
  /** Of its saying that it is ready. */
  readonly match: RegExpExecArray;
  stop(): Promise<void>;
}

/** Waits until a peer's server writes `ready` to `output`. It gets `signal` at `stop`, or when this process ends. */
export async function supervise(
  child: ChildProcess,
  output: Readable,
  ready: RegExp,
  signal: NodeJS.Signals,
): Promise<Program> {
  const kill = (): void => void child.kill(signal);
  // The server must end before its folder is removed.
  process.prependListener('exit', kill);
  const closed = once(child, 'close');
  let [said, errors] = ['', ''];
  child.stderr!.on('data', (text) => (errors = (errors + text).slice(-2000)));
  const match = await new Promise<RegExpExecArray>((resolve, reject) => {
    output.on('data', function listen(text) {
      const found = ready.exec((said += text));
      if (found === null) return;
      output.off('data', listen);
      resolve(found);
    });
    closed.then(() => reject(new Error(`${child.spawnfile} ended before it was ready:\n${errors}`)), reject);
  });
  async function stop(): Promise<void> {
    kill();
    await closed;
  }
  return { match, stop };
}
