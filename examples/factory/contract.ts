import { method, service, t } from 'shardrpc';

export const Player = service('media.Player', {
  play: method([t.string], t.string),
});

export const Factory = service('media.PlayerFactory', {
  create: method([t.string], t.nullable(t.ref(Player))),
  allPlayers: method([], t.set(t.ref(Player)), { readonly: true }),
  destroy: method([t.ref(Player)], t.bool),
});
