import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { it } from 'node:test';
import { promisify } from 'node:util';
import { ROOT, skipWithout } from '../support/programs.js';
import { curl, NO_CURL } from './curl.js';
import { onEachBackend } from './support.js';

onEachBackend((start) => {
  it('is called by curl', { skip: NO_CURL }, async (test) => {
    const { url } = await start(test);
    const shout = url('shout');
    const statusOf = (...args) => curl(['-o', '/dev/null', '-w', '%{http_code}', ...args]);
    assert.equal(await curl([shout, '-d', '{"text": "hello"}']), '"HELLO!"');
    assert.equal(await curl(['--http2', shout, shout, '-d', '["a"]', '-w', '%{num_connects}']), '"A!"1"A!"0');
    assert.equal(await curl([shout, '-X', 'POST', '-T', '-'], '["from a pipe"]'), '"FROM A PIPE!"');
    // With so large a body, curl expects 100 Continue.
    assert.equal((await curl([shout, '--data-binary', '@-'], `["${'a'.repeat(2e6)}"]`)).length, 2e6 + 3);
    assert.equal(
      await curl(['-G', url('repeat'), '--data-urlencode', 'text=a &é', '-d', 'times=1']),
      '"a &é"',
    );
    assert.equal(await curl(['-N', url('count'), '-d', '[2, 1]']), '{"item":"0"}\n{"item":"1"}\n');
    assert.equal(await statusOf('-X', 'POST', url('touch')), '204');
    assert.equal(await statusOf('-I', url('look')), '204');
    assert.equal(await statusOf(shout, '-F', 'text=hello'), '415');
  });

  it("is called by Python's standard library", { skip: skipWithout('python3', 'python3') }, async (test) => {
    const { url } = await start(test, { server: { limits: { maxFrameBytes: 1_000_000 } } });
    const { stdout } = await promisify(execFile)('python3', [join(ROOT, 'test/http/client.py'), url('')]);
    assert.deepEqual(JSON.parse(stdout), [
      'É😀!',
      'IN CHUNKS!',
      'SMALL!',
      'a éa é',
      true,
      204,
      ['0', '1'],
      [422, 'SoldOut'],
      413,
    ]);
  });
});
