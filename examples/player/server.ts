// node --import tsx examples/player/server.ts [bind|mount]
import { createServer } from 'shardrpc';
import { AudioPlayer } from './audio-player.js';
import { Player } from './contract.js';

const server = createServer();
if (process.argv[2] === 'mount') {
  server.mount(Player, new URL('./handlers.ts', import.meta.url), { name: 'nice player', shards: 1 });
} else {
  server.bind(Player, new AudioPlayer(), { name: 'nice player' });
}
const { address } = await server.listen(0);
console.log(`Serving ${Player.name} at ${address}`);

process.send?.(address);
for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.once(event, () => void server.close());
