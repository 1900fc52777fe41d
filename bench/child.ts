import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';

type AnyCommands = Record<string, (...args: never[]) => unknown>;

/** A process whose module calls `answerParent`. It takes one request at a time, and ends with this one. */
export class Child<Commands extends AnyCommands> {
  private readonly exit: Promise<unknown[]>;

  private constructor(
    private readonly process: ChildProcess,
    private readonly subject: string,
  ) {
    this.exit = once(process, 'exit').catch((error: unknown) => [error]);
  }

  /** The module gets `subject` as its argument. */
  static async start<Commands extends AnyCommands>(
    module: URL,
    subject: string,
    env: NodeJS.ProcessEnv = {},
  ): Promise<Child<Commands>> {
    // A setting of the user's would change what is measured.
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('RPC_'));
    const options = { env: { ...Object.fromEntries(inherited), ...env }, serialization: 'advanced' } as const;
    const child = new Child<Commands>(fork(module, [subject], options), subject);
    await child.answer();
    return child;
  }

  ask<Name extends keyof Commands>(
    name: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<Awaited<ReturnType<Commands[Name]>>> {
    // Sending fails only if the process has ended, which `answer` reports.
    this.process.send([name, ...args], () => {});
    return this.answer();
  }

  stop(): void {
    if (this.process.connected) this.process.disconnect();
  }

  /** For a process that may be too busy to notice `stop`. */
  async kill(): Promise<void> {
    this.process.kill('SIGKILL');
    await this.exit;
  }

  /** Rejects when the process ends. */
  async death(): Promise<never> {
    const [code, signal] = await this.exit;
    const cause = typeof signal === 'string' ? signal : `code ${String(code)}`;
    throw new Error(`A process of ${this.subject} ended with ${cause}`);
  }

  private answer<T>(): Promise<T> {
    const answered = new Promise<T>((resolve) =>
      this.process.once('message', ({ result }: { result: T }) => resolve(result)),
    );
    return Promise.race([answered, this.death()]);
  }
}

/** Makes this process the other end of a `Child`. */
export function answerParent(commands: AnyCommands): void {
  process.on('message', ([name, ...args]: [string, ...never[]]) => {
    void Promise.resolve(commands[name](...args)).then((result) => process.send!({ result }));
  });
  for (const event of ['disconnect', 'SIGINT']) process.on(event, () => process.exit());
  process.send!({});
}
