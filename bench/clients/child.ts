import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { Commands } from './process.js';
import type { Subject } from './subjects.js';

/** A running `process.ts`. */
export class Child {
  private readonly process: ChildProcess;
  private readonly ready: Promise<unknown>;

  constructor(subject: Subject) {
    const execArgv = [...process.execArgv, '--expose-gc'];
    this.process = fork(new URL('./process.ts', import.meta.url), [subject], {
      execArgv,
      serialization: 'advanced',
    });
    this.process.on('exit', (code, signal) => {
      if (!this.process.killed) throw new Error(`A process of ${subject} ended with ${signal ?? code}`);
    });
    this.ready = once(this.process, 'message');
  }

  async ask<Name extends keyof Commands>(
    name: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<Awaited<ReturnType<Commands[Name]>>> {
    await this.ready;
    this.process.send([name, ...args]);
    const [{ result }] = (await once(this.process, 'message')) as [
      { result: Awaited<ReturnType<Commands[Name]>> },
    ];
    return result;
  }

  async stop(): Promise<void> {
    this.process.kill();
    await once(this.process, 'exit');
  }
}
