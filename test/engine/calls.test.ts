import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { getEventListeners } from 'node:events';
import { describe, it } from 'node:test';
import { method, outcomeOf, RpcError, service, t, withOptions } from '../../lib/index.js';
import { Lab, openGate, QuotaError, REASONS } from '../fixtures/lab.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { PLACES, startLab } from '../support/lab.js';

const thrownBy = (call) => call.then(assert.fail, (error) => error);

for (const place of PLACES) {
  describe(`calls on ${place}`, () => {
    it('carries payloads of every size, on both sides of each buffer boundary', async (test) => {
      const { lab } = await startLab(test, place);
      const sizes = [0, 1, 2000, 4090, 65_400, 65_536, 131_072, 600_000, 15_000_000];
      const payloads = [...sizes, ...sizes].map((size) => randomBytes(size));
      const replies = await Promise.all(payloads.map((bytes) => lab.echo(bytes)));
      replies.forEach((reply, at) => assert(payloads[at].equals(reply), `size ${payloads[at].length}`));
    });

    it('captures arguments when the call is made', async (test) => {
      const { lab } = await startLab(test, place);
      const bytes = Uint8Array.of(1, 2, 3);
      const reply = lab.echo(bytes);
      bytes.fill(9);
      assert.deepEqual(await reply, Uint8Array.of(1, 2, 3));
    });

    it('lets other calls pass one that waits', async (test) => {
      const { lab, cells } = await startLab(test, place);
      const held = lab.hold(1);
      assert.equal(await lab.count(1), 2);
      openGate(cells);
      assert.equal(await held, 1);
    });

    it('keeps the class, properties and cause of what a handler throws', async (test) => {
      const { lab } = await startLab(test, place);
      for (const kind of ['listed', 'later']) {
        const error = await thrownBy(lab.fail(kind));
        assert(error instanceof QuotaError);
        assert.deepEqual(
          [error.name, error.message, error.code, error.limit],
          ['QuotaError', 'over the quota of 7', 'E_QUOTA', 7],
        );
        assert(error.cause instanceof TypeError);
        assert.equal(outcomeOf(error), 'executed');
        assert.doesNotMatch(error.stack, /lab-handlers/);
      }
      const builtIn = await thrownBy(lab.fail('builtIn'));
      assert(builtIn instanceof RangeError);
      assert.deepEqual([builtIn.code, builtIn.data], ['E_RANGE', { at: [1n, new Date(5)] }]);
      const unlisted = await thrownBy(lab.fail('unlisted'));
      assert(unlisted instanceof RangeError);
      assert.equal(unlisted.name, 'Unlisted');
    });

    it('sends stacks when the server opts in', async (test) => {
      const { lab } = await startLab(test, place, { server: { sendStacks: true } });
      assert.match((await thrownBy(lab.fail('listed'))).stack, /lab-handlers/);
    });

    it("never passes off an inner call's outcome as its own", async (test) => {
      const { lab } = await startLab(test, place);
      const { cause } = await failsWith(lab.fail('rpc'), 'HANDLER_FAILED', 'executed');
      assert(cause instanceof RpcError);
      assert.deepEqual([cause.code, cause.outcome], ['OVERLOADED', 'not-executed']);
      assert.equal((await failsWith(lab.fail('text'), 'HANDLER_FAILED', 'executed')).cause, 'only a string');
    });

    it('names the method, the address and the value that does not fit', async (test) => {
      const { lab, address } = await startLab(test, place);
      const { message } = await failsWith(lab.inc(1.5), 'BAD_ARGUMENTS', 'not-executed', /argument 0.*1\.5/);
      assert(message.startsWith(`test.Lab.inc at ${address}`));
      await failsWith(lab.fail('result'), 'BAD_REPLY', 'executed', /the result/);
    });

    it('refuses unknown names and contracts that would misread', async (test) => {
      const { client } = await startLab(test, place);
      const other = client.get(
        service('test.Lab', { inc: method([t.f32], t.i32), absent: method([], t.void) }),
      );
      await failsWith(other.inc(1), 'CONTRACT_MISMATCH', 'not-executed', /i32.*f32/);
      await failsWith(other.absent(), 'UNKNOWN_METHOD', 'not-executed');
      await failsWith(client.get(service('Nope', Lab.methods)).inc(1), 'UNKNOWN_METHOD', 'not-executed');
      await failsWith(client.get(Lab, 'nobody').inc(1), 'OBJECT_GONE', 'not-executed', /nobody/);
    });

    it('gives a handler its context', async (test) => {
      const { lab } = await startLab(test, place);
      const before = Date.now();
      const tagged = withOptions(withOptions(lab, { metadata: { a: '1' } }), {
        timeoutMs: 600_000,
        metadata: { b: '2' },
      });
      const [first, second] = [await tagged.seen(), await withOptions(lab, { timeoutMs: Infinity }).seen()];
      assert.deepEqual([first.metadata, second.metadata], [{ a: '1', b: '2' }, {}]);
      assert(first.deadline > before + 590_000 && first.deadline < Date.now() + 610_000);
      assert.equal(second.deadline, Infinity);
      assert.equal(first.shard, place === 'mount' ? 0 : undefined);
      assert.notEqual(first.callId, second.callId);
    });

    it("aborts the handler's signal at the deadline", async (test) => {
      const { lab, cells } = await startLab(test, place);
      await lab.seen();
      const error = await thrownBy(
        withOptions(lab, { timeoutMs: 500 })
          .awaitAbort(1)
          .then(() => assert.fail('returned')),
      );
      assert.equal(error.code, 'TIMEOUT');
      await until(() => REASONS[cells[1]] === 'TIMEOUT');
    });

    it("aborts the handler's signal on a signal, on cancelAll and on close", async (test) => {
      const { lab, cells, client } = await startLab(test, place);
      const controller = new AbortController();
      const cancellers = [() => controller.abort('enough'), () => client.cancelAll(), () => client.close()];
      for (const [at, cancel] of cancellers.entries()) {
        const call = (at === 0 ? withOptions(lab, { signal: controller.signal }) : lab).awaitAbort(at + 1);
        await until(() => cells[at + 1] === 1);
        cancel();
        const error = await failsWith(call, 'CANCELLED', 'unknown', /awaitAbort/);
        if (at === 0) assert.equal(error.cause, 'enough');
        await until(() => REASONS[cells[at + 1]] === 'CANCELLED');
      }
      await failsWith(lab.inc(1), 'CANCELLED', 'not-executed', /closed/);
    });

    it('tells a handler when the client session ends', async (test) => {
      const { lab, cells, client, server } = await startLab(test, place);
      await lab.awaitGoodbye(1);
      await client.close();
      await until(() => REASONS[cells[1]] === 'SESSION_EXPIRED');
      assert.equal(server.stats().sessions, 0);
    });

    it('fails a call that is too large alone', async (test) => {
      const limits = { maxFrameBytes: 100_000 };
      const { lab, address } = await startLab(test, place, { server: { limits } });
      await failsWith(lab.echo(new Uint8Array(100_000)), 'TOO_LARGE', 'not-executed', /maxFrameBytes/);
      await failsWith(lab.zeros(100_000), 'TOO_LARGE', 'executed', /maxFrameBytes/);
      assert.equal(await lab.inc(1), 2);
      const modest = (await newClient(test, address, { limits: { maxFrameBytes: 8192 } })).get(Lab);
      await failsWith(modest.zeros(9000), 'TOO_LARGE', 'executed', /client's limit/);
      assert.equal(await modest.inc(1), 2);
    });
  });
}

it('does not send a call whose signal or deadline is already over, and leaves no listener on a signal', async (test) => {
  const { lab, cells } = await startLab(test, 'bind');
  await failsWith(withOptions(lab, { signal: AbortSignal.abort() }).count(1), 'CANCELLED', 'not-executed');
  await failsWith(withOptions(lab, { timeoutMs: -1 }).count(1), 'TIMEOUT', 'not-executed');
  const { signal } = new AbortController();
  await Promise.all(Array.from({ length: 50 }, () => withOptions(lab, { signal }).count(2)));
  assert.deepEqual([cells[1], cells[2], getEventListeners(signal, 'abort').length], [0, 50, 0]);
});
