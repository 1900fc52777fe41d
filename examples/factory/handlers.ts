import { type Handlers, unbind } from 'shardrpc';
import type { Factory } from './contract.js';
import { PlayerFactory } from './player-factory.js';

/** The factory needs no adaptor. Unbinding what it destroys ends every client's references to that. */
export default function createFactory(): Handlers<typeof Factory> {
  return new PlayerFactory(unbind);
}
