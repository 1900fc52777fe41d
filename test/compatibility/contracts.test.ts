import assert from 'node:assert/strict';
import { after, before, describe, it } from 'node:test';
import { connect, createServer } from '../../lib/index.js';
import { failsWith } from '../support/harness.js';
import handlers, { BREAKING, New, Old } from './versions.js';

const MODULE = new URL('./versions.ts', import.meta.url);

for (const place of ['bind', 'mount']) {
  describe(`old and new contracts on ${place}`, () => {
    const opened = [];
    /** An old client of a new server, and a new client of an old one. */
    let oldClient, newClient;

    async function stubOf(called, served, data) {
      const server = createServer({ shards: 1 });
      opened.unshift(server);
      if (place === 'mount') server.mount(served, MODULE, { data });
      else server.bind(served, handlers({ data }));
      const client = await connect((await server.listen(0)).address);
      opened.unshift(client);
      return client.get(called);
    }
    const seenBehind = async (stub) => JSON.parse(await stub.lastSeen());

    before(async () => {
      [oldClient, newClient] = await Promise.all([stubOf(Old, New, 'new'), stubOf(New, Old, 'old')]);
    });
    after(async () => {
      for (const each of opened) await each.close();
    });

    it('match methods by name, and refuse one that the server lacks', async () => {
      await failsWith(oldClient.dropped(), 'UNKNOWN_METHOD', 'not-executed', /dropped/);
      await failsWith(newClient.added(), 'UNKNOWN_METHOD', 'not-executed', /added/);
    });

    it('agree across an appended optional argument, and a renamed one', async () => {
      await oldClient.argument('a');
      assert.deepEqual(await seenBehind(oldClient), ['a', 'absent']);
      await newClient.argument('a', 2);
      assert.deepEqual(await seenBehind(newClient), ['a']);
    });

    it('agree across an appended optional field or tuple item, in arguments and results', async () => {
      assert.deepEqual(await oldClient.field([{ x: 1 }]), [{ x: 1 }]);
      assert.deepEqual(await seenBehind(oldClient), [[{ x: 1 }]]);
      assert.deepEqual(await newClient.field([{ x: 1, y: 2 }]), [{ x: 1 }]);
      assert.deepEqual(await seenBehind(newClient), [[{ x: 1 }]]);
      assert.deepEqual(await oldClient.item([1]), [1]);
      assert.deepEqual(await newClient.item([1, 2]), [1, undefined]);
    });

    it('agree across a retired field, and keep the fields behind it in place', async () => {
      const rest = { id: 1, name: 'a' };
      for (const stub of [oldClient, newClient]) {
        assert.deepEqual(await stub.retired({ ...rest, note: 'from the client' }), rest);
        assert.deepEqual(await seenBehind(stub), [rest]);
      }
    });

    for (const [what, echo, last, known, appended] of [
      ['enum value', 'colour', 'lastColour', 'red', 'blue'],
      ['variant', 'shape', 'lastShape', { type: 'dot', value: 1 }, { type: 'label', value: 'a' }],
    ]) {
      it(`fail only the call that carries an appended ${what} to the old side`, async () => {
        await failsWith(newClient[echo](appended), 'BAD_ARGUMENTS', 'not-executed', /argument 0/);
        await failsWith(oldClient[last](), 'BAD_REPLY', 'executed');
        assert.deepEqual(await newClient[last](), known);
        for (const stub of [oldClient, newClient]) assert.deepEqual(await stub[echo](known), known);
      });
    }

    for (const [name, [, , oldArguments, newArguments]] of Object.entries(BREAKING)) {
      it(`are a mismatch in both directions, with no handler run, after ${name}`, async () => {
        for (const [stub, args] of [
          [oldClient, oldArguments],
          [newClient, newArguments],
        ]) {
          await stub.colour('red');
          await failsWith(stub[name](...args), 'CONTRACT_MISMATCH', 'not-executed', new RegExp(name));
          assert.deepEqual(await seenBehind(stub), ['red']);
        }
      });
    }
  });
}
