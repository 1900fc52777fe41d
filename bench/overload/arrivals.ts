/** Xorshift with a fixed seed, so that every run and subject draws the same numbers, from 0 to 1. */
function seededRandom(): () => number {
  let state = 0x2545f491;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/**
 * When calls are due, in order, through phases that follow one another. Sorted uniform times are Poisson arrivals
 * whose number is given, so each phase offers the rate that was asked for, however short it is.
 */
export function arrivals(perSecond: number, phasesMs: readonly number[]): number[] {
  const random = seededRandom();
  let endMs = 0;
  return phasesMs.flatMap((lengthMs) => {
    const startMs = endMs;
    endMs += lengthMs;
    const length = Math.ceil((perSecond * lengthMs) / 1000);
    return Array.from({ length }, () => startMs + random() * lengthMs).sort((a, b) => a - b);
  });
}
