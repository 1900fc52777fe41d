import { method, service, t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { Lookup } from './contract.js';

const Profile = t.struct({ settings: t.json, owner: Lookup, weights: t.typedArray(Float64Array) });

export const Profiles = service('test.Profiles', {
  put: method([t.string, Profile], t.void, { shardBy: 0 }),
  spoil: method([t.string], t.void, { shardBy: 0 }),
  get: method([t.string], t.nullable(Profile), { shardBy: 0, readonly: true }),
});

export default stateful(Profiles, {
  state: t.nullable(Profile),
  initial: () => null,
  handlers: {
    put: (_id, profile, context) => void (context.state = profile),
    spoil: (_id, { state }) => void (state.settings.since = new Date()),
    get: (_id, { state }) => state,
  },
});
