/** For a test that is quick at one size and thorough at another. A whole file that is slow is a `*.slow.test.ts`. */
const FULL = process.env.TEST_SCALE === 'full';

/** A count, or a list of cases: the first under `npm test`, and the second under `npm run test:all`. */
export const quickOrFull = (quick, full) => (FULL ? full : quick);

/** The options of a costly variation on what the other tests of its file cover. */
export const FULL_ONLY = { skip: !FULL && 'npm run test:all runs it' };
