export default {
  *blocks(count: number, size: number): Iterable<Uint8Array> {
    const block = new Uint8Array(size);
    for (let n = 0; n < count; n++) yield block.fill(n);
  },
  residentBytes: (): number => process.memoryUsage.rss(),
};
