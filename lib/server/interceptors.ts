import type { ServerInterceptor } from '../dispatch/interceptors.js';
import { importInterceptor, toModuleUrl } from '../shard/modules.js';

/** A server's interceptors. Those in modules are imported on every thread, and functions run only on this one. */
export class InterceptorList {
  readonly all: ServerInterceptor[];
  readonly urls: string[] = [];
  private readonly loaded = new Map<string, ServerInterceptor>();

  constructor(given: readonly (ServerInterceptor | URL | string)[] = []) {
    if (!Array.isArray(given))
      throw new TypeError('interceptors must be an array of functions or module URLs');
    this.all = (given as (ServerInterceptor | URL | string)[]).map((each) => {
      if (typeof each === 'function') return each;
      const url = toModuleUrl(each, 'The option interceptors');
      this.urls.push(url);
      return (call, next) => this.loaded.get(url)!(call, next);
    });
  }

  /** Before the first call. */
  async load(): Promise<void> {
    for (const url of this.urls) this.loaded.set(url, await importInterceptor(url));
  }

  /** Skipping one on the shards, in silence, could skip a check of who may call. */
  assertPortable(): void {
    if (this.all.length === this.urls.length) return;
    throw new TypeError(
      'A function cannot go to a shard. To mount a service, give each interceptor as the URL of a module whose default export it is.',
    );
  }
}
