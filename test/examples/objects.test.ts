import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { connect, method, release, service, t } from 'shardrpc';
import { converse } from '../../examples/chat/client.js';
import { Chat } from '../../examples/chat/contract.js';
import { createChatServer } from '../../examples/chat/server.js';
import { tour } from '../../examples/factory/client.js';
import { createFactoryServer } from '../../examples/factory/server.js';
import { Player } from '../../examples/player/contract.js';
import { failsWith, until } from '../support/harness.js';
import { runNode, startNode } from '../support/programs.js';
import { quickOrFull } from '../support/scale.js';

const PLAYER = [
  'blocking: playing is true',
  'blocking: while it rewinds, playing is false',
  'blocking: the tape is at the start',
  'awaiting: playing is true',
  'awaiting: after stop, playing is false',
  'awaiting: the tape is at the start',
];
const FACTORY = [
  'listening to So What',
  'watching Metropolis',
  'another kind is null: true',
  '2 players, the same stubs: true',
  'destroy got the original: true',
  'the destroyed player: OBJECT_GONE',
  'watching Nosferatu',
];
const CHAT = [
  ...['engines', 'poetry', 'tea'].flatMap((room) => [
    `#${room} Bob sees Ada: Shall we talk about ${room}?`,
    `#${room} Bob sees Bob: Gladly.`,
  ]),
  '#poetry history Ada: Shall we talk about poetry?',
  '#poetry history Bob: Gladly.',
];

async function linesOf(test, example, place, RPC_LOSSY) {
  const output = await runNode(test, [`examples/${example}/main.ts`, place], { RPC_LOSSY, FORCE_COLOR: '0' });
  return output.split('\n').filter((line) => line !== '' && !line.startsWith('Serving'));
}

/** The tables are looked at while the clients are still connected, because closing would empty them anyway. */
async function start(test, createServer, place, RPC_LOSSY) {
  process.env.RPC_LOSSY = RPC_LOSSY;
  test.after(() => delete process.env.RPC_LOSSY);
  const server = createServer(place);
  test.after(() => server.close({ timeoutMs: 200 }));
  const { address } = await server.listen(0);
  const clients = [await connect(address), await connect(address)];
  test.after(() => Promise.all(clients.map((client) => client.close())));
  const counts = () => [server, ...clients].flatMap((side) => Object.values(side.stats().references));
  return { server, clients, emptied: () => until(() => counts().every((count) => count === 0)) };
}

for (const place of ['bind', 'mount']) {
  for (const lossy of quickOrFull([place === 'bind' ? '5' : '0'], ['0', '5'])) {
    describe(`the examples on ${place} with RPC_LOSSY=${lossy}`, () => {
      it('plays with blocking calls and without', async (test) => {
        assert.deepEqual(await linesOf(test, 'player', place, lossy), PLAYER);
      });

      it('makes and destroys players, and leaves no reference', async (test) => {
        const { clients, emptied } = await start(test, createFactoryServer, place, lossy);
        const lines = [];
        await tour(clients[0], (line) => lines.push(line));
        assert.deepEqual(lines, FACTORY);
        await emptied();
      });

      it('chats by callback and by stream, and leaves no reference', async (test) => {
        const { server, clients, emptied } = await start(test, createChatServer, place, lossy);
        const lines = [];
        await converse(...clients, (line) => lines.push(line));
        assert.deepEqual(lines, CHAT);
        assert(server.stats().shards.every((shard) => shard.calls > 0));
        await emptied();

        const [ada, bob] = clients.map((client) => client.get(Chat));
        const heard = [];
        const seat = await ada.join('busy', 'Ada', ({ text }) => void heard.push(text));
        await bob.join('busy', 'Bob', () => {});
        await clients[1].close();
        const texts = Array.from({ length: 100 }, (_, n) => String(n));
        await Promise.all(texts.map((text) => seat.say(text)));
        await until(() => heard.length >= texts.length);
        assert.deepEqual(heard, texts);
        release(seat);
        // A goodbye that is lost leaves Bob's seat to his lease.
        if (lossy === '0') await emptied();
      });
    });
  }
}

it('runs the factory and the chat with one command each', async (test) => {
  const outputs = [linesOf(test, 'factory', 'mount', '0'), linesOf(test, 'chat', 'bind', '5')];
  assert.deepEqual(await Promise.all(outputs), [FACTORY, CHAT]);
});

it("keeps the player's name() from a client whose contract lists it", async (test) => {
  const [, address] = await startNode(test, ['examples/player/server.ts']).says(/at (\S+)\n/);
  await using client = await connect(address);
  const Nosy = service(Player.name, { name: method([], t.string) });
  await failsWith(client.get(Nosy, 'nice player').name(), 'UNKNOWN_METHOD', 'not-executed');
});
