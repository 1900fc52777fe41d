import { execSync } from 'node:child_process';
import { availableParallelism, cpus } from 'node:os';

export function describeMachine(): string {
  return `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`;
}

/** Node has raised its soft limit as far as it may, and the shell inherits that. */
export function descriptorLimit(): number {
  if (process.platform === 'win32') return Infinity;
  return Number(execSync('ulimit -n', { encoding: 'utf8' })) || Infinity;
}
