import { DEFAULT_NAME } from '../cluster/options.js';
import { Keys } from '../cluster/records.js';
import { type ClusterStatus, readStatus } from '../cluster/status.js';
import { counted, quote } from '../contract/errors.js';
import { Log } from '../session/log.js';
import { asUsage, type Command, Exit, parse, UsageError } from './command.js';
import { printable, printLine } from './terminal.js';
import { readTlsFiles, TLS_FLAGS } from './tls-files.js';

const warn = (_fields: unknown, message: string): void => console.error(printable(message));

/** Such as `0-3, 7`. */
function ranges(slots: readonly number[]): string {
  const runs: [number, number][] = [];
  for (const slot of slots) {
    if (runs.at(-1)?.[1] === slot - 1) runs.at(-1)![1] = slot;
    else runs.push([slot, slot]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(', ');
}

function linesOf({ name, slots, members, unowned }: ClusterStatus): string[] {
  const rows = [
    ['MEMBER', 'ADDRESS', 'STATE', 'SLOTS', 'RANGES'],
    ...members.map((member) => [
      member.id,
      member.address.replace(/\?.*/s, ''),
      member.leaving ? 'leaving' : 'serving',
      String(member.slots.length),
      ranges(member.slots),
    ]),
  ];
  if (unowned.length > 0) rows.push(['(none)', '', '', String(unowned.length), ranges(unowned)]);
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return [
    `Cluster ${name}: ${counted(members.length, 'member')}, ${slots - unowned.length} of ${slots} slots owned`,
    '',
    ...rows.map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd(),
    ),
  ];
}

export const cluster: Command = {
  summary: "print a cluster's members and their slots",
  help: `Usage: shardrpc cluster status [options]

      --etcd HOSTS   HOST:PORT or an https:// URL, or several with commas. Default: 127.0.0.1:2379
      --name NAME    of the cluster. Default: ${DEFAULT_NAME}
      --user NAME    of etcd, whose password is in SHARDRPC_ETCD_PASSWORD
      --ca FILE      the authority (PEM) of etcd's certificate
      --cert FILE    with --key FILE and --ca, this client's certificate, for mutual TLS
      --json         print everything as one line of JSON`,

  async run(args) {
    const text = { type: 'string' } as const;
    const { values, positionals } = parse(args, {
      ...TLS_FLAGS,
      etcd: text,
      name: text,
      user: text,
      json: { type: 'boolean' },
    });
    if (positionals.join(' ') !== 'status')
      throw new UsageError(
        positionals.length === 0
          ? 'Say what to do: status'
          : `There is no ${quote(positionals.join(' '))}. There is: status`,
      );
    const { name = DEFAULT_NAME, user: username } = values;
    asUsage(() => new Keys(name));
    const password = process.env.SHARDRPC_ETCD_PASSWORD;
    if (username !== undefined && password === undefined)
      throw new UsageError('--user needs SHARDRPC_ETCD_PASSWORD');
    const tls = readTlsFiles(values);
    if (tls !== undefined && tls.ca === undefined) throw new UsageError('--cert needs --ca');
    const etcd = {
      hosts: values.etcd?.split(',').map((host) => host.trim()),
      auth: username === undefined ? undefined : { username, password: password! },
      credentials: tls && { rootCertificate: tls.ca!, privateKey: tls.key, certChain: tls.cert },
    };
    const status = await readStatus({ name, etcd }, new Log({ debug: warn, info: warn, warn, error: warn }));
    for (const line of values.json ? [JSON.stringify(status)] : linesOf(status))
      if (!(await printLine(line))) break;
    return Exit.OK;
  },
};
