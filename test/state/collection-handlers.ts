import { t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { Collections } from './workshop.js';

/** The type, the initial state, how to add an item, and how to list them. */
const KINDS = {
  array: [t.array(t.string), ['first'], (state, item) => state.push(item), (state) => state],
  set: [t.set(t.string), new Set(['first']), (state, item) => state.add(item), (state) => [...state]],
  map: [
    t.map(t.string, t.bool),
    new Map([['first', true]]),
    (state, item) => state.set(item, true),
    (state) => [...state.keys()],
  ],
  record: [t.record(t.bool), { first: true }, (state, item) => (state[item] = true), Object.keys],
};

export default ({ data: name }) => {
  const [type, initial, add, list] = KINDS[name];
  return stateful(Collections[name], {
    state: type,
    initial: () => initial,
    handlers: {
      add(_key, item, erasesFirst, context) {
        const { state, erase } = context;
        if (erasesFirst) erase();
        add(state, item);
        return list(context.state);
      },
    },
  });
};
