import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { it } from 'node:test';
import { RpcTest } from '../../examples/classic/contract.js';
import handlers from '../../examples/classic/handlers.js';
import { newClient, newServer } from '../support/harness.js';
import { BIND, rawClient, rawServer } from './raw.js';
import { CLASSIC } from './support.js';

const { conversations } = JSON.parse(readFileSync(new URL('./vectors.json', import.meta.url), 'utf8'));
const RECORDED_NONCE = 0x64746d47;
const hex = (text) => Buffer.from(text, 'hex');
const utf8 = (text) => new TextEncoder().encode(text);

for (const place of ['bound', 'mounted']) {
  it(`gives the recorded reply to every recorded request, ${place}`, async (test) => {
    const server = newServer(test);
    if (place === 'bound') server.bind(RpcTest, handlers);
    else server.mount(RpcTest, new URL('../../examples/classic/handlers.ts', import.meta.url));
    const { address } = await server.listen(0, CLASSIC);
    for (const { name, exchanges } of conversations) {
      const raw = await rawClient(test, address);
      let nonce;
      for (const exchange of exchanges) {
        const [request, expected] = [hex(exchange.request), hex(exchange.reply)];
        // A nonce that was wrong in the recording stays wrong by the same bits.
        if (nonce !== undefined) request.writeInt32BE(request.readInt32BE(16) ^ RECORDED_NONCE ^ nonce, 16);
        raw.socket.write(request);
        const { bytes, value } = await raw.next();
        if (request.readInt32BE(8) === BIND) expected.writeInt32BE((nonce = value), 24);
        assert.equal(bytes.toString('hex'), expected.toString('hex'), `${name}: ${exchange.note}`);
      }
    }
  });
}

const CALLS = [
  ['concat', [utf8('hello'), utf8(' goodbye')], utf8('hello goodbye')],
  ['fast', [77], 78],
  ['fast', [-5], -4],
  ['bigReply', [0], ''],
  ['bigReply', [5], 'xxxxx'],
  ['concat', [utf8('hé世'), utf8('🙂')], utf8('hé世🙂')],
  ['concat', [Uint8Array.of(255, 0, 254), Uint8Array.of(128)], Uint8Array.of(255, 0, 254, 128)],
  ['scalars', [true, -2, 250, -300, 65_000, -70_000, 4_000_000_000], 0xfedcba9876543210n],
  ['lengths', [['pear', '', 'fig']], new Map(Object.entries({ '': 0, fig: 3, pear: 4 }))],
  ['status', [0x8000000000000001n], { status: 3, value: 7 }],
];

for (const [at, retransmit] of [true, false].entries()) {
  const { name, exchanges } = conversations[at];
  it(`sends the recorded requests of the ${name}, and reads the replies whatever their padding`, async (test) => {
    const { address, requests } = await rawServer(test, ({ xid }, socket) =>
      socket.write(hex(exchanges[xid - 1].reply).fill(0xa5, 12, 24)),
    );
    const stub = (await newClient(test, address, { ...CLASSIC, retransmit })).get(RpcTest);
    for (const [method, args, result] of CALLS.slice(0, exchanges.length - 1)) {
      assert.deepEqual(await stub[method](...args), result);
    }
    const { clientNonce } = requests[0];
    assert.equal(clientNonce !== 0, retransmit);
    const expected = exchanges.map(({ request }) => hex(request));
    for (const request of expected) request.writeInt32BE(clientNonce, 12);
    assert.deepEqual(
      requests.map(({ bytes }) => bytes.toString('hex')),
      expected.map((bytes) => bytes.toString('hex')),
    );
  });
}
