import { t } from '../../lib/index.js';
import { stateful } from '../../lib/state.js';
import { Counters } from './workshop.js';

export default ({ data: name }) =>
  stateful(Counters[name], {
    state: t.u32,
    initial: () => 0,
    handlers: {
      add: (_argument, context) => ++context.state,
      addBySending: (argument, { send }) => send(Counters[name]).add(argument),
      count: (_argument, { state }) => state,
      key(argument, context) {
        if (name === 'path') argument.pair[1] = 'changed';
        return context.key;
      },
    },
  });
