import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { describe, it } from 'node:test';
import { method, service, t } from '../../lib/index.js';
import { sha256 } from '../../lib/session/sha256.js';
import { CallIds } from '../../lib/session/call-id.js';
import { newClient, newServer } from '../support/harness.js';
import { call, declare, greetRaw, pdu, readTable, table } from '../support/raw-native.js';

const Ids = service('test.Ids', { own: method([], t.string, { context: true }) });
const DECLARE = declare(0, Ids.name, 'own', { types: [{ kind: 'string' }], args: [], result: 0 });
const SEED = Buffer.from('b0b1b2b3b4b5b6b7b8b9babbbcbdbebf', 'hex');
const PREFIX = '9f52527783ea1185acd5d4dc';

const own = (xid) => call(xid, table());
const number = (first, second = 0) => pdu('NUMBER', { first, second });

async function start(test) {
  const server = newServer(test);
  server.bind(Ids, { own: ({ callId }) => callId });
  const { address } = await server.listen(0);
  const idsFor = async (options, ...pdus) => {
    const replies = await (await greetRaw(test, address, options)).exchange(DECLARE, ...pdus);
    return replies.map(({ body }) => readTable(body, { id: 'string' }).id);
  };
  return { address, idsFor };
}

describe('call ids on the wire', () => {
  it('are the hash of the seed, and a number that counts the CALLs unless a NUMBER sets it', async (test) => {
    const { idsFor } = await start(test);
    const pdus = [own(1), own(1), own(2), number(2 ** 32 - 1, 5), own(3), own(4), number(2), own(5)];
    const numbers = ['1', '1', '3', '5ffffffff', '600000000', '2'];
    assert.deepEqual(
      await idsFor({ newest: 2, idSeed: SEED }, ...pdus),
      numbers.map((hex) => PREFIX + hex.padStart(16, '0')),
    );
  });

  it('keep all of a large number that the client gives', async (test) => {
    const { address } = await start(test);
    const ids = (await newClient(test, address)).get(Ids);
    for (const callNumber of [2 ** 31, 2 ** 32, 2 ** 53 - 1]) {
      test.mock.method(CallIds.prototype, 'nextNumber', () => callNumber, { times: 1 });
      assert.equal(BigInt(`0x${(await ids.own()).slice(24)}`), BigInt(callNumber));
    }
  });

  it('are made up by the server in version 1, anew for each client session', async (test) => {
    const { idsFor } = await start(test);
    const session = () => idsFor({ idSeed: SEED }, own(1), own(2));
    const ids = [...(await session()), ...(await session())];
    assert.equal(new Set(ids).size, 4);
    for (const id of ids) assert.match(id, /^[0-9a-f]{40}$/);
  });

  it('end a client session that sends a NUMBER in version 1, or one that is too large', async (test) => {
    const { address } = await start(test);
    for (const [options, bad, detail] of [
      [{}, number(1), /kind 11/],
      [{ newest: 2, idSeed: SEED }, number(0, 2 ** 21), /not under 2\^53/],
    ]) {
      const peer = await greetRaw(test, address, options);
      peer.send(bad);
      const goodbye = await peer.expect('GOODBYE');
      assert.equal(goodbye.code, 'PROTOCOL_ERROR');
      assert.match(goodbye.detail, detail);
    }
  });

  it("use a SHA-256 that agrees with Node's at every length around its blocks", () => {
    for (let length = 0; length <= 256; length++) {
      const message = randomBytes(length);
      const digest = Buffer.from(Int32Array.from(sha256(message)).buffer).swap32();
      assert.deepEqual(digest, createHash('sha256').update(message).digest());
    }
  });
});
