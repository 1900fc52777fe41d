/**
 * The floor in a process with 4 MB more on its heap. V8 starts no full collection on a heap under 8 MB, which the
 * bare floor's is. On any larger one, it starts one for each 30 MB or so of buffers.
 */
export { floor as ballasted } from './floor.js';

export const ballast = Array.from({ length: 100_000 }, (_, n) => ({ n }));
