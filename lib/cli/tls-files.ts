/** The flags that name PEM files. */
import { readFileSync } from 'node:fs';
import { type PemOption, readTlsOptions } from '../transport/tls-options.js';
import { asUsage, UsageError } from './command.js';
import { printable } from './terminal.js';

export const TLS_FLAGS = {
  ca: { type: 'string' },
  cert: { type: 'string' },
  key: { type: 'string' },
} as const;

export interface TlsFlags {
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
}

/** The path is not shown, because it may be a secret that was given in place of its file. */
export function readFlagFile(flag: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new UsageError(`Cannot read the file of --${flag}: ${(error as NodeJS.ErrnoException).code}`);
  }
}

/** The PEM in the files that the flags name, if they name any. */
export function readTlsFiles(flags: TlsFlags): TlsFlags | undefined {
  if ((flags.cert === undefined) !== (flags.key === undefined))
    throw new UsageError('--cert and --key go together');
  if ((flags.ca ?? flags.cert) === undefined) return undefined;
  const [ca, cert, key] = (['ca', 'cert', 'key'] as const).map((flag) =>
    flags[flag] === undefined ? undefined : readFlagFile(flag, flags[flag]),
  );
  // A file that could be read has a name that is no secret.
  const nameOf = (flag: PemOption): string => `--${flag} ${printable(flags[flag as keyof TlsFlags]!)}`;
  return asUsage(() => readTlsOptions({ ca, cert, key }, nameOf)) as TlsFlags;
}
