import { implement, method, service, t } from 'shardrpc';

export const Download = service('bench.Download', {
  blocks: method([t.u32, t.u32], t.stream(t.bytes)),
  residentBytes: method([], t.f64),
});

export default implement(Download, {
  *blocks(count: number, size: number): Iterable<Uint8Array> {
    const block = new Uint8Array(size);
    for (let n = 0; n < count; n++) yield block.fill(n);
  },
  residentBytes: (): number => process.memoryUsage.rss(),
});
