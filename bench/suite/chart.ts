import { svg, text } from '../svg.js';
import { whole } from '../table.js';
import { type PeerName, PEERS } from './peers.js';
import { median, type Results } from './results.js';
import { type WorkloadName, WORKLOADS } from './workloads.js';

const CHARTED: WorkloadName[] = ['inc', 'echo', 'struct'];
// The README's chart has one setup of each kind. The report has them all.
const UNCHARTED = /classic|WebSocket|LOSSY|bind, no polling|released, (bind|no)|uncorked/;
const COLOURS = { own: '#0b6bcb', variant: '#0b6bcb', rival: '#6e7781', reference: '#c4cad1' };
const [MARGIN, LABEL_WIDTH, PANEL_WIDTH, BAR_WIDTH, TOP, ROW_HEIGHT] = [16, 176, 240, 158, 66, 22];

/** A panel of bars for each of the main workloads, or for those that were run if none of these was. */
export function chart(results: Results, caption: string): string {
  const measured = Object.keys(results) as WorkloadName[];
  const main = CHARTED.filter((workload) => measured.includes(workload));
  const workloads = main.length > 0 ? main : measured;
  const first = results[workloads[0]];
  const all = [...new Set(workloads.flatMap((workload) => Object.keys(results[workload]!)))];
  const labels = all
    .filter((label) => !UNCHARTED.test(label))
    .sort((a, b) => (median(first, b) || 0) - (median(first, a) || 0));
  const yOf = (row: number): number => TOP + row * ROW_HEIGHT;
  const parts = labels.map((label, row) =>
    text(MARGIN + LABEL_WIDTH - 10, yOf(row) + 12, label, 'text-anchor="end"'),
  );
  for (const [panel, workload] of workloads.entries()) {
    const x = MARGIN + LABEL_WIDTH + panel * PANEL_WIDTH;
    const rates = labels.map((label) => median(results[workload], label));
    const most = Math.max(1, ...rates.filter(Number.isFinite));
    parts.push(text(x, TOP - 10, WORKLOADS[workload].title, 'font-weight="600"'));
    for (const [row, rate] of rates.entries()) {
      const width = rate > 0 ? Math.max(1, Math.round((BAR_WIDTH * rate) / most)) : 0;
      const colour = COLOURS[PEERS[labels[row] as PeerName]?.kind ?? 'own'];
      parts.push(
        `<rect x="${x}" y="${yOf(row)}" width="${width}" height="16" fill="${colour}"/>`,
        text(x + width + 5, yOf(row) + 12, whole(rate)),
      );
    }
  }
  const [width, height] = [
    2 * MARGIN + LABEL_WIDTH + Math.max(workloads.length, 2) * PANEL_WIDTH,
    yOf(labels.length) + 52,
  ];
  return svg(width, height, 'Calls per second of shardrpc and other RPC libraries', [
    text(MARGIN, 28, 'Calls per second', 'font-size="16" font-weight="600"'),
    ...parts,
    text(
      MARGIN,
      height - 32,
      'Pale bars are references: bare frames with no RPC, and the last release.',
      'fill="#59636e"',
    ),
    text(MARGIN, height - 14, caption, 'fill="#59636e"'),
  ]);
}
