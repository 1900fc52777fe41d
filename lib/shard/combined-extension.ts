/** Several features as the one extension that a server has. Each message between their halves names its feature. */
import type { ExtensionHost, ShardExtension, ThreadExtension, ThreadFeature } from './extension.js';

type Named = readonly [feature: string, body: unknown];

function present<Part>(parts: Readonly<Record<string, Part | undefined>>): [string, Part][] {
  return Object.entries(parts).filter((entry): entry is [string, Part] => entry[1] !== undefined);
}

/** The half on the poll manager. Its `data` has that of each part, under the part's name. */
export function combineExtensions(
  parts: Readonly<Record<string, ShardExtension | undefined>>,
): ShardExtension | undefined {
  const named = present(parts);
  if (named.length === 0) return undefined;
  return {
    data: Object.fromEntries(named.map(([name, { data }]) => [name, data])),
    observe(post) {
      const observers = new Map(
        named.map(([name, part]) => [name, part.observe((body) => post([name, body]))]),
      );
      return {
        threadStarted: () => observers.forEach((observer) => observer.threadStarted()),
        threadEnded: () => observers.forEach((observer) => observer.threadEnded()),
        onMessage: (message) => observers.get((message as Named)[0])!.onMessage((message as Named)[1]),
      };
    },
  };
}

/** The half on a shard's thread. At most one of the parts runs around handlers. */
export function combineFeatures(
  host: ExtensionHost,
  parts: Readonly<Record<string, ((host: ExtensionHost) => ThreadFeature | ThreadExtension) | undefined>>,
): ThreadFeature | ThreadExtension {
  const byName = new Map(
    present(parts).map(([name, create]) => [
      name,
      create({ ...host, post: (body) => host.post([name, body]) }),
    ]),
  );
  const features = [...byName.values()];
  const hook = features.find((feature): feature is ThreadExtension => 'around' in feature);
  return {
    ...(hook && { keyMask: hook.keyMask, around: hook.around.bind(hook) }),
    get busy() {
      return features.some(({ busy }) => busy);
    },
    sessionEnded: (sessionId) => features.forEach((feature) => feature.sessionEnded(sessionId)),
    onMessage: (message) => byName.get((message as Named)[0])!.onMessage((message as Named)[1]),
  };
}
