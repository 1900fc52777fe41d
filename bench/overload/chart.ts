import { svg, text } from '../svg.js';
import { whole } from '../table.js';
import type { Curve, Point } from './measure.js';
import { marker, MUTED, type Panel, panel, PLOT_HEIGHT, PLOT_WIDTH } from './panel.js';
import { SUBJECTS } from './subject.js';

const [MARGIN, AXIS_WIDTH, KEY_WIDTH, TOP, LINE_HEIGHT] = [16, 80, 270, 136, 18];

/** Round numbers from 0 to `most` or just past it. */
function ticksTo(most: number): number[] {
  const unit = 10 ** Math.floor(Math.log10(most / 6));
  const step = [1, 2, 5, 10].find((factor) => factor * unit * 6 >= most)! * unit;
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, at) => at * step);
}

/** Goodput beside the p99 of successes, which the deadline bounds. `caption` is a list of lines. */
export function chart(curves: readonly Curve[], deadlineMs: number, caption: readonly string[]): string {
  const loads = curves[0].points.map(({ load }) => load);
  const linesOf = (valueOf: (point: Point, capacity: number) => number): Panel['lines'] =>
    curves.map(({ subject, capacity, points }) => ({
      subject,
      values: points.map((point) => valueOf(point, capacity)),
    }));
  const goodput = linesOf(({ goodputPerSecond }, capacity) => (100 * goodputPerSecond) / capacity);
  const panels: Panel[] = [
    {
      title: 'Goodput, as a share of capacity',
      loads,
      ticks: ticksTo(Math.max(100, ...goodput.flatMap(({ values }) => values))),
      labelOf: (tick) => `${tick}%`,
      lines: goodput,
    },
    {
      title: 'p99 latency of successes',
      loads,
      ticks: ticksTo(deadlineMs),
      labelOf: (tick) => `${tick.toLocaleString('en-US')} ms`,
      lines: linesOf(({ p99Ms }) => p99Ms),
    },
  ];
  const key = curves.flatMap(({ subject, capacity }, at) => [
    marker(subject, MARGIN + 6 + at * KEY_WIDTH, 48),
    text(MARGIN + 18 + at * KEY_WIDTH, 52, `${SUBJECTS[subject].label} (${whole(capacity)} calls/s)`),
  ]);
  const leftOf = (at: number): number => MARGIN + AXIS_WIDTH + at * (AXIS_WIDTH + PLOT_WIDTH);
  const captionY = TOP + PLOT_HEIGHT + 66;
  const [width, height] = [leftOf(2) - AXIS_WIDTH + MARGIN, captionY + caption.length * LINE_HEIGHT - 4];
  return svg(width, height, 'Goodput and latency against offered load', [
    text(MARGIN, 28, 'Under overload', 'font-size="16" font-weight="600"'),
    ...key,
    ...panels.flatMap((each, at) => panel(leftOf(at), TOP, each)),
    ...caption.map((line, at) => text(MARGIN, captionY + at * LINE_HEIGHT, line, MUTED)),
  ]);
}
