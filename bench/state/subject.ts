/** What the benchmark needs of each system that it measures. */
import { createRequire } from 'node:module';

export interface Pool {
  /** Resolves to the new count, once that is synced. */
  add(key: string): Promise<number>;
  read(key: string): Promise<number>;
  close(): void | Promise<void>;
}

export interface Running {
  readonly description: string;
  /** The numbers of connections that are worth a trial. */
  readonly poolSizes: readonly number[];
  connect(poolSize: number): Pool;
  /** So far. */
  commits?(): Promise<{ readonly commits: number; readonly committedCalls: number }>;
  stop(): Promise<void>;
}

export interface Subject {
  readonly label: string;
  /** What is not installed, and how to install it. */
  missing(): string | undefined;
  start(folder: string): Promise<Running>;
}

export function missingPackage(name: string): string | undefined {
  try {
    createRequire(import.meta.url)(name);
    return undefined;
  } catch {
    return `The package ${name} is missing, or does not load here. Install it: npm install --save-dev ${name}`;
  }
}
