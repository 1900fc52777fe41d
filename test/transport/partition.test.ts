import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Partition } from '../../lib/transport/partition.js';

/** A wrapped connection, and all that has got through it in either direction. */
function open(partition) {
  const end = { passed: [], destroyed: false };
  end.connection = partition.wrap({
    start: (listener) => (end.network = listener),
    write: (chunks) => Boolean(end.passed.push(...chunks)),
    destroy: () => (end.destroyed = true),
  });
  end.connection.start({ onData: (region) => end.passed.push(region), onDrain() {}, onClose() {} });
  return end;
}

it('drops both directions while unreachable, and then ends only the open connections that lost bytes', () => {
  const partition = new Partition();
  const [writer, reader, quiet, closed] = Array.from({ length: 4 }, () => open(partition));
  partition.setReachable(false);
  writer.connection.write(['lost']);
  reader.network.onData('lost');
  closed.network.onData('lost');
  closed.network.onClose(undefined);
  closed.connection.write(['lost']);
  assert(!writer.destroyed && !reader.destroyed);
  partition.setReachable(true);
  quiet.connection.write(['out']);
  quiet.network.onData('in');
  assert.deepEqual(
    [writer, reader, quiet, closed].map(({ passed, destroyed }) => [passed, destroyed]),
    [
      [[], true],
      [[], true],
      [['out', 'in'], false],
      [[], false],
    ],
  );
});
