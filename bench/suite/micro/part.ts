/** One micro-benchmark. */
export interface Part {
  readonly name: string;
  /** Does what one call needs, so many times, and throws if a result is wrong. */
  run(times: number): void;
}
