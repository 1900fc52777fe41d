import { method, service, t } from 'shardrpc';

const Link = t.custom(t.string, { encode: (url) => url.href, decode: (text) => new URL(text) });

export const Links = service('test.Links', { hostOf: method([Link], t.string) });
