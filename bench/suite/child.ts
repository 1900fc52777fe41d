import { type ChildProcess, fork } from 'node:child_process';
import { type Entrant, type PeerName, PEERS } from './peers.js';
import type { Commands } from './process.js';

/** A process that runs `process.ts`. It ends with this one. */
export class Child {
  private constructor(
    private readonly process: ChildProcess,
    private readonly peer: string,
  ) {}

  static async start(peer: PeerName): Promise<Child> {
    const { env }: Entrant = PEERS[peer];
    // A setting of the user's would change what is measured.
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('RPC_'));
    const options = { env: { ...Object.fromEntries(inherited), ...env }, serialization: 'advanced' } as const;
    const child = new Child(fork(new URL('./process.ts', import.meta.url), [peer], options), peer);
    await child.answer();
    return child;
  }

  ask<Name extends keyof Commands>(
    name: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<Awaited<ReturnType<Commands[Name]>>> {
    this.process.send([name, ...args]);
    return this.answer();
  }

  stop(): void {
    if (this.process.connected) this.process.disconnect();
  }

  private answer<T>(): Promise<T> {
    return new Promise((resolve, reject) => {
      const died = (code: number | null): void =>
        reject(new Error(`A process of ${this.peer} ended with code ${code}`));
      this.process.once('exit', died).once('message', ({ result }: { result: T }) => {
        this.process.off('exit', died);
        resolve(result);
      });
    });
  }
}
