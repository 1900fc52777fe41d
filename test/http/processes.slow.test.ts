import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { connect } from '../../lib/index.js';
import { cli, COUNTER_MODULE, project, start } from '../cli/support.js';
import { without } from '../support/packages.js';
import { startNode } from '../support/programs.js';
import { curl, NO_CURL } from './curl.js';
import { callsTo, isProblem } from './support.js';

const TEXT_SOURCE = `
/** @rpc demo.Text */
export function shout(text: string): string { return text.toUpperCase() + '!'; }
/** @rpc demo.Text */
export function fail(): string { throw new Error('no such table'); }`;

async function serve(test, cwd, ...args) {
  const running = start(test, ['serve', ...args, '--shards', '1', '--listen', 'http://127.0.0.1:0'], { cwd });
  return { ...running, address: (await running.says(/http:\/\/127\.0\.0\.1:\d+/))[0] };
}

describe('shardrpc serve', () => {
  it('answers curl, masks errors, and stops at a signal', { skip: NO_CURL }, async (test) => {
    const cwd = project(test, { 'text.ts': TEXT_SOURCE });
    assert.equal((await cli(test, ['gen', 'text.ts', '--out', 'rpc'], { cwd })).code, 0);
    const { address, child, done } = await serve(test, cwd, 'rpc');
    const host = new URL(address).host;
    assert.equal(await curl([`${host}/demo.Text/shout`, '-d', '{"text": "hello"}']), '"HELLO!"');
    const { callId, detail } = JSON.parse(await curl([`${host}/demo.Text/fail`, '-d', '']));
    assert.doesNotMatch(detail, /table/);
    child.kill('SIGTERM');
    const { code, stdout, stderr } = await done;
    assert.equal(code, 0);
    assert.match(stdout + stderr, new RegExp(`${callId}.*no such table`));
  });

  it('applies a call with an Idempotency-Key once, across a kill', async (test) => {
    const cwd = project(test, { 'counter.js': COUNTER_MODULE });
    for (const next of [42, 43]) {
      const { address, child, done } = await serve(test, cwd, 'counter.js', '--store', 'state.db');
      const { post } = callsTo(address, 'demo.Counter');
      const retries = ['order-1', 'order-1', '"order-1"'].map((key) =>
        post('add', [7], { 'idempotency-key': key }),
      );
      assert.deepEqual(
        (await Promise.all(retries)).map(({ text }) => text),
        ['41', '41', '41'],
      );
      assert.equal((await post('add', [7])).json, next);
      child.kill('SIGKILL');
      await done;
    }
  });
});

it('serves HTTP with neither WebSocket package', async (test) => {
  const packages = without('ws', 'uWebSockets.js', '@trufflesuite/uws-js-unofficial');
  const [address] = await startNode(test, [...packages, 'test/http/server.ts']).says(/http:\S+/);
  const { post } = callsTo(address);
  assert.equal((await post('shout', ['a'])).json, 'A!');
  await isProblem(post('missing'), 404, 'UNKNOWN_METHOD');
  await assert.rejects(connect(address), /501/);
});
