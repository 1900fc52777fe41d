export interface Sample {
  readonly callsPerSecond: number;
  readonly p50Us: number;
  readonly p99Us: number;
  readonly serverCpuUs: number;
  readonly clientCpuUs: number;
}

/** The samples of each round, by workload and then by peer. */
export type Results = Map<string, Map<string, Sample[]>>;

function median(samples: readonly Sample[], field: keyof Sample): number {
  const sorted = samples.map((sample) => sample[field]).sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function whole(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

/** The first column is aligned left, and the others right. */
export function table(rows: readonly (readonly string[])[]): string {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[column]);
  return rows.map((row) => row.map(pad).join('   ')).join('\n');
}

const LEGEND = `Medians of the rounds. "x peer" is the ratio to the fastest library as its docs set it up, and "x batched"
to tiny-buffer-rpc with a batching layer of ours. The last two columns are CPU time per call, of all threads.`;

export function report(results: Results): string {
  const tables = [...results].map(([workload, peers]) => {
    const rateOf = (names: string[]): number =>
      Math.max(...names.map((name) => median(peers.get(name)!, 'callsPerSecond')));
    const names = [...peers.keys()];
    const floor = rateOf(names.filter((name) => name === 'floor'));
    const batched = rateOf(names.filter((name) => name.endsWith('batched')));
    const rival = rateOf(names.filter((name) => !/^floor|^shardrpc|batched$/.test(name)));
    const rows = [...peers].map(([peer, samples]) => {
      const rates = samples.map((sample) => sample.callsPerSecond);
      const rate = median(samples, 'callsPerSecond');
      return [
        peer,
        whole(rate),
        `${whole(Math.min(...rates))} to ${whole(Math.max(...rates))}`,
        ...[rival, batched, floor].map((other) => (other > 0 ? (rate / other).toFixed(2) : '-')),
        whole(median(samples, 'p50Us')),
        whole(median(samples, 'p99Us')),
        median(samples, 'serverCpuUs').toFixed(2),
        median(samples, 'clientCpuUs').toFixed(2),
      ];
    });
    const head = [
      'calls/s',
      'range',
      'x peer',
      'x batched',
      'x floor',
      'p50 µs',
      'p99 µs',
      'server µs',
      'client µs',
    ];
    return table([[`${workload} in flight`, ...head], ...rows]);
  });
  return [...tables, LEGEND].join('\n\n');
}
