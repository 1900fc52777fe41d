import { execSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';

export function describeMachine(): string {
  return `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`;
}

/** The times of all cores since the boot, from `user` to `steal`. */
function cpuTimes(): number[] {
  return readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number);
}

/** Returns a function that tells what share of the time since then a virtual machine waited for its host. Only Linux knows. */
export function stealMeter(): () => number {
  if (process.platform !== 'linux') return () => NaN;
  const before = cpuTimes();
  return () => {
    const spent = cpuTimes().map((time, at) => time - before[at]);
    return spent.at(-1)! / spent.reduce((sum, time) => sum + time);
  };
}

/** Node has raised its soft limit as far as it may, and the shell inherits that. */
export function descriptorLimit(): number {
  if (process.platform === 'win32') return Infinity;
  return Number(execSync('ulimit -n', { encoding: 'utf8' })) || Infinity;
}
