/** Line coverage, from V8's block counts. It must start before the code is loaded. */
import { Session } from 'node:inspector/promises';
import { SourceMap } from 'node:module';

/** A line counts as reached only if every word on it ran. */
function linesOf(source, functions) {
  const [code, encoded] = source.split(/\/\/# sourceMappingURL=data:.*base64,/);
  const map = new SourceMap(JSON.parse(Buffer.from(encoded, 'base64').toString()));
  const ran = new Uint8Array(code.length);
  // Outer ranges come before those within them.
  for (const { startOffset, endOffset, count } of functions.flatMap(({ ranges }) => ranges))
    ran.fill(count > 0 ? 1 : 0, startOffset, endOffset);
  const lines = new Map();
  let offset = 0;
  for (const [row, text] of code.split('\n').entries()) {
    for (const { index } of text.matchAll(/\w+/g)) {
      const { originalLine } = map.findEntry(row, index);
      if (originalLine !== undefined)
        lines.set(originalLine, (lines.get(originalLine) ?? true) && ran[offset + index] === 1);
    }
    offset += text.length + 1;
  }
  return { reached: [...lines.values()].filter(Boolean).length, lines: lines.size };
}

/** Returns what stops it, and gives the figures for the files of `lib/` that match. */
export async function startCoverage(pattern) {
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  return async () => {
    const { result } = await session.post('Profiler.takePreciseCoverage');
    await session.post('Debugger.enable');
    const root = new URL('../../lib/', import.meta.url).href;
    const files = [];
    for (const { url, scriptId, functions } of result) {
      const file = url.slice(root.length);
      if (!url.startsWith(root) || !pattern.test(file)) continue;
      const { scriptSource } = await session.post('Debugger.getScriptSource', { scriptId });
      files.push({ file, ...linesOf(scriptSource, functions) });
    }
    session.disconnect();
    return files.sort((a, b) => a.file.localeCompare(b.file));
  };
}
