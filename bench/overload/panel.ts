/** A line chart whose x axis is the offered load, on a log scale. */
import { text } from '../svg.js';
import type { SubjectName } from './subject.js';

export const [PLOT_WIDTH, PLOT_HEIGHT] = [360, 220];
export const MUTED = 'fill="#59636e"';
const [INSET, MIN_LABEL_GAP, GAP_ROW_HEIGHT] = [14, 24, 11];

// The shapes differ in size too, so that points which coincide all show.
const STYLES: Record<SubjectName, { colour: string; shape: string }> = {
  shard: { colour: '#0b6bcb', shape: 'm-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0' },
  bind: { colour: '#bc4c00', shape: 'm0-5.5l5.5 5.5l-5.5 5.5l-5.5-5.5z' },
  grpc: { colour: '#6e7781', shape: 'm-4.5-4.5h9v9h-9z' },
};

export interface Panel {
  readonly title: string;
  readonly loads: readonly number[];
  /** The y axis runs from 0 to the last of these. */
  readonly ticks: readonly number[];
  readonly labelOf: (tick: number) => string;
  /** A value for each load, which is `NaN` if no call succeeded. */
  readonly lines: readonly { subject: SubjectName; values: readonly number[] }[];
}

const rounded = (value: number): number => Math.round(value * 10) / 10;

export function marker(subject: SubjectName, x: number, y: number): string {
  const { colour, shape } = STYLES[subject];
  return `<path d="M${x} ${y}${shape}" fill="none" stroke="${colour}" stroke-width="1.6"/>`;
}

/** `left` and `top` are the corner of the plot. Titles and labels lie outside it. */
export function panel(left: number, top: number, { title, loads, ticks, labelOf, lines }: Panel): string[] {
  const span = Math.log(loads.at(-1)! / loads[0]);
  const xs = loads.map((load) =>
    rounded(left + INSET + (PLOT_WIDTH - 2 * INSET) * (span === 0 ? 0.5 : Math.log(load / loads[0]) / span)),
  );
  const bottom = top + PLOT_HEIGHT;
  const yOf = (value: number): number => rounded(bottom - (PLOT_HEIGHT * value) / ticks.at(-1)!);
  const parts = [
    text(left, top - 52, title, 'font-weight="600"'),
    text(
      left + PLOT_WIDTH / 2,
      bottom + 38,
      'Offered load, as a multiple of capacity',
      `text-anchor="middle" ${MUTED}`,
    ),
  ];
  for (const tick of ticks) {
    parts.push(
      `<path d="M${left} ${yOf(tick)}h${PLOT_WIDTH}" stroke="#d8dee4"/>`,
      text(left - 6, yOf(tick) + 4, labelOf(tick), 'text-anchor="end"'),
    );
  }
  let labelledX = -Infinity;
  for (const [at, x] of xs.entries()) {
    parts.push(`<path d="M${x} ${top}V${bottom + 6}" stroke="#eaeef2"/>`);
    if (x - labelledX < MIN_LABEL_GAP) continue;
    parts.push(text(x, bottom + 20, `${loads[at]}×`, 'text-anchor="middle" font-size="11"'));
    labelledX = x;
  }
  // A point with no successes has no latency. It goes in a band above the scale, and the line does not reach it.
  if (lines.some(({ values }) => values.some(Number.isNaN))) {
    parts.push(
      `<rect x="${left}" y="${top - 45}" width="${PLOT_WIDTH}" height="36" fill="#f0f2f5"/>`,
      text(left - 6, top - 30, 'no', `text-anchor="end" ${MUTED}`),
      text(left - 6, top - 17, 'successes', `text-anchor="end" ${MUTED}`),
    );
  }
  for (const [row, { subject, values }] of [...lines.entries()].reverse()) {
    const path = values.map((value, at) =>
      Number.isNaN(value) ? '' : `${Number.isFinite(values[at - 1]) ? 'L' : 'M'}${xs[at]} ${yOf(value)}`,
    );
    const bandY = top - 38 + row * GAP_ROW_HEIGHT;
    parts.push(
      `<path d="${path.join('')}" fill="none" stroke="${STYLES[subject].colour}" stroke-width="1.6"/>`,
      ...values.map((value, at) => marker(subject, xs[at], Number.isNaN(value) ? bandY : yOf(value))),
    );
  }
  return parts;
}
