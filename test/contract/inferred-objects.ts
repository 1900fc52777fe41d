/** Never run: inferred.test.ts gives it to the compiler. */
import {
  type Client,
  fromRef,
  type Handlers,
  method,
  type Ref,
  release,
  type Server,
  type Service,
  service,
  type Stream,
  t,
  toRef,
} from '../../lib/index.js';

declare const client: Client;
declare const server: Server;

const Player = service('Player', { play: method([t.string], t.void), isPlaying: method([], t.bool) });
const Factory = service('Factory', {
  create: method([t.string], t.nullable(t.ref(Player))),
  destroy: method([t.ref(Player)], t.void),
  destroyAll: method([t.array(t.ref(Player))], t.void),
  allPlayers: method([], t.set(t.ref(Player))),
});

class AudioPlayer {
  #track = '';
  play(track: string): void {
    this.#track = track;
  }
  isPlaying(): boolean {
    return this.#track !== '';
  }
}

declare class PlayerFactory {
  create(kind: string): AudioPlayer | null;
  destroy(player: AudioPlayer): void;
  destroyAll(players: AudioPlayer[]): void;
  allPlayers(): Set<AudioPlayer>;
}

server.bind(Factory, new PlayerFactory() satisfies Handlers<typeof Factory>);
// @ts-expect-error A string is no player.
export const destroy: Handlers<typeof Factory>['destroy'] = (player: string) => player;
// @ts-expect-error It lacks isPlaying.
export const create: Handlers<typeof Factory>['create'] = () => ({ play() {} });

const factory = client.get(Factory);
using player = await factory.create('audio');
// @ts-expect-error It may be null.
void player.isPlaying();
player!.isPlaying() satisfies Promise<boolean>;
// @ts-expect-error A track is a string.
void player!.play(1);
(await factory.allPlayers()) satisfies Set<Ref<typeof Player>>;
await factory.destroyAll([player!, new AudioPlayer(), client.get(Player), toRef(Player, new AudioPlayer())]);
// @ts-expect-error A factory is no player.
await factory.destroy(factory);
fromRef(player!, AudioPlayer) satisfies AudioPlayer;
release(player);

const Feed = service('Feed', {
  watch: method([t.callback([t.string, t.ref(Player)], t.i32)], t.callback([], t.bool)),
  lines: method([t.stream(t.i32)], t.stream(t.string)),
});

server.bind(Feed, {
  async watch(listener) {
    (await listener('news', new AudioPlayer())) satisfies number;
    // @ts-expect-error The first argument is a string.
    await listener(1, new AudioPlayer());
    release(listener);
    return () => true;
  },
  async *lines(numbers) {
    for await (const n of numbers) yield n.toFixed();
  },
});

const feed = client.get(Feed);
using stop = await feed.watch(async (text, from) => ((await from.isPlaying()) ? text.length : 0));
stop() satisfies Promise<boolean>;
// @ts-expect-error The callback returns a number.
await feed.watch((text) => text);
for await (const line of feed.lines([1, 2])) line satisfies string;
(await feed.lines([1])) satisfies Stream<string>;
// @ts-expect-error The items are numbers.
await feed.lines(['1']);

interface TreeNode {
  label(): string;
  parent(): TreeNode | null;
  children(): TreeNode[];
  adopt(child: TreeNode): void;
}

const Node = t.ref<TreeNode>((): Service => Nodes);
const Nodes = service('Node', {
  label: method([], t.string),
  parent: method([], t.nullable(Node)),
  children: method([], t.array(Node)),
  adopt: method([Node], t.void),
});

declare const root: TreeNode;
server.bind(Nodes, root);
const [child] = await client.get(Nodes).children();
const [grandchild] = await child.children();
grandchild.label() satisfies Promise<string>;
using parent = await grandchild.parent();
parent?.label() satisfies Promise<string> | undefined;
await child.adopt(grandchild);
await child.adopt(root);
await client.get(Nodes).adopt(child);
// @ts-expect-error A player is no node.
await child.adopt(new AudioPlayer());
