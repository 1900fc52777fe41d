/** An interceptor that sets the user in the way that the call's metadata names. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { user } from './scoped.js';

const WAYS = {
  run: (name, next) => user.run(name, next),
  enterWith(name, next) {
    user.enterWith(name);
    return next();
  },
  async 'enterWith after an await'(name, next) {
    await nextTurn();
    return WAYS.enterWith(name, next);
  },
};

export const ways = Object.keys(WAYS);

export default ({ metadata: { way, name } }, next) => (way === undefined ? next() : WAYS[way](name, next));
