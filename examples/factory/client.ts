import { type Client, release, type RpcError } from 'shardrpc';
import { Factory } from './contract.js';

export async function tour(client: Client, print: (line: string) => void): Promise<void> {
  const factory = client.get(Factory);
  using audio = await factory.create('audio');
  using video = await factory.create('video');
  if (audio === null || video === null) throw new Error('The factory makes no players');
  print(await audio.play('So What'));
  print(await video.play('Metropolis'));
  print(`another kind is null: ${(await factory.create('other')) === null}`);

  // One object has one stub. Each receipt of it counts, so releasing these leaves `audio` and `video` alive.
  const players = await factory.allPlayers();
  print(`${players.size} players, the same stubs: ${players.has(audio) && players.has(video)}`);
  players.forEach(release);

  print(`destroy got the original: ${await factory.destroy(audio)}`);
  print(await audio.play('So What').catch((error: RpcError) => `the destroyed player: ${error.code}`));
  print(await video.play('Nosferatu'));
}
