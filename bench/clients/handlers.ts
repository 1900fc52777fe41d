import { implement, method, service, t } from 'shardrpc';

export const Echo = service('bench.Echo', { echo: method([t.i32], t.i32) });

export default implement(Echo, { echo: (value) => value });
