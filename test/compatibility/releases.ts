/** The versions that the compatibility tests mix. */
import { describe, it } from 'node:test';
import { builtRelease, RELEASES } from '../../bench/releases.js';
import { ROOT } from '../support/programs.js';

/** A version of the package: `folder` holds its package.json, its dist and its node_modules. */
export const TODAY = { name: 'today', folder: ROOT };

/** Declares a suite for each release. One that cannot be built is skipped, or fails under CI=true. */
export async function describeReleases(subject, declare, options = {}) {
  for (const commit of RELEASES) {
    const name = commit.slice(0, 7);
    const title = `${subject}, release ${name}`;
    try {
      const folder = await builtRelease(commit);
      describe(title, options, () => declare({ name, folder }));
    } catch (error) {
      it(title, { skip: process.env.CI !== 'true' && error.message }, () => {
        throw error;
      });
    }
  }
}

/** Each `[client's version, server's version]` that mixes a release with today's package. */
export function bothWays(release) {
  return [
    [release, TODAY],
    [TODAY, release],
  ];
}
