import { type Handlers, implement, unbind } from 'shardrpc';
import { Factory } from './contract.js';
import { PlayerFactory } from './player-factory.js';

/** The factory needs no adaptor. Unbinding what it destroys ends every client's references to that. */
export function createFactory(): Handlers<typeof Factory> {
  return new PlayerFactory(unbind);
}

export default implement(Factory, createFactory);
