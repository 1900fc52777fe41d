// The path of this file, beside which the threads' entries are. In a bundle it is another's, or there is none.
// `import.meta` would be a syntax error once a test runner such as jest has turned the package into CommonJS.
module.exports = typeof __filename === 'string' ? __filename : undefined;
