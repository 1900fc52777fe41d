// node --import tsx examples/player/main.ts [bind|mount]
import { fork } from 'node:child_process';
import { connect } from 'shardrpc';
import { connectSync, withoutBlocking } from 'shardrpc/sync';
import { Player } from './contract.js';

// A thread that is blocked in a call cannot also answer it, so the server gets a process of its own.
const server = fork(new URL('./server.ts', import.meta.url), process.argv.slice(2));
server.once('exit', (code) => code === 0 || process.exit(1));
const address = await new Promise<string>((resolve) => server.once('message', resolve));

function blocking(): void {
  using client = connectSync(address);
  const player = client.get(Player, 'nice player');
  player.play('So What');
  console.log('blocking: playing is', player.isPlaying());

  const rewinding = withoutBlocking(player).rewind();
  console.log('blocking: while it rewinds, playing is', player.isPlaying());
  console.log('blocking: the tape is', rewinding.wait());
}

async function awaiting(): Promise<void> {
  await using client = await connect(address);
  const player = client.get(Player, 'nice player');
  await player.play('Blue in Green');
  console.log('awaiting: playing is', await player.isPlaying());
  await player.stop();
  console.log('awaiting: after stop, playing is', await player.isPlaying());
  console.log('awaiting: the tape is', await player.rewind());
}

blocking();
await awaiting();
server.disconnect();
