/**
 * The version in `package.json`, repeated here because a bundle does not have that file. A test keeps the two equal.
 */
export const VERSION = '0.2.0';
