import { method, service, t } from 'shardrpc';

export const Player = service('media.Player', {
  play: method([t.string], t.void, { names: ['track'] }),
  stop: method([], t.void),
  isPlaying: method([], t.bool, { readonly: true }),
  rewind: method([], t.string),
});
