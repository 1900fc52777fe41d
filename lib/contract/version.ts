/** That of `package.json`, which a bundle does not have. A test keeps the two equal. */
export const VERSION = '0.1.0';
