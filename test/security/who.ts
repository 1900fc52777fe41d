import { method, service, t } from '../../lib/index.js';

const Badge = service('test.Badge', { who: method([], t.string, { context: true }) });

export const Who = service('test.Who', {
  who: method([t.i32], t.string, { shardBy: 0, context: true }),
  badge: method([], t.ref(Badge)),
  die: method([t.i32], t.void, { shardBy: 0 }),
});

const who = ({ principal }) => JSON.stringify(principal) ?? 'nobody';

export default {
  who: (key, context) => who(context),
  badge: () => ({ who }),
  die: () => process.exit(3),
};
