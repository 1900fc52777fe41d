import { assertService, type Service, type Stub } from '../contract/service.js';

// `get` is often called for each call, and a new stub would declare its methods again.
const CACHED_STUBS = 4096;

/** The stubs for one peer's named objects. */
export class StubCache {
  private readonly stubs = new WeakMap<Service, Map<string, object>>();

  constructor(private readonly create: (service: Service, name: string) => object) {}

  get<S extends Service>(service: S, name?: string): Stub<S> {
    assertService(service, 'get()');
    name ??= service.name;
    const stubs = this.stubs.get(service) ?? this.stubs.set(service, new Map()).get(service)!;
    let stub = stubs.get(name);
    if (stub === undefined) {
      if (typeof name !== 'string' || !name.isWellFormed())
        throw new TypeError('The name of an object must be a string');
      if (stubs.size === CACHED_STUBS) stubs.clear();
      stubs.set(name, (stub = this.create(service, name)));
    }
    return stub as Stub<S>;
  }
}
