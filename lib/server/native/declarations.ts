import type { Region } from '../../codec/region.js';
import type { Failure } from '../../contract/errors.js';
import { ProtocolError } from '../../session/framing.js';
import type { Request } from '../../session/messages.js';
import { Declaration, type Decoded } from '../../session/native/bodies.js';
import { MAX_DECLARED_BYTES, UNDECLARED } from '../../session/native/pdu.js';
import { Flag } from '../../session/outgoing-call.js';
import { Endpoint, type Registry } from '../registry.js';

interface Declared {
  readonly declaration: Decoded<typeof Declaration>;
  /** What its name stood for when `found` was looked up. */
  identity: object | undefined;
  found: Endpoint | Failure | undefined;
}

/** The methods that one connection has declared. Each is looked up and compared once, at its first call. */
export class Declarations {
  /** Set for another server of the cluster, which may call the internal methods. */
  isMember = false;
  private methods: Declared[] = [];
  private bytes = 0;

  constructor(private readonly registry: Registry) {}

  declare(methodId: number, region: Region, start: number, end: number): void {
    if (methodId === 0) {
      this.methods = [];
      this.bytes = 0;
    }
    this.bytes += end - start;
    if (methodId !== this.methods.length)
      throw new ProtocolError(`method ${methodId} is declared out of turn`);
    if (this.bytes > MAX_DECLARED_BYTES)
      throw new ProtocolError(`the declarations exceed ${MAX_DECLARED_BYTES} bytes`);
    this.methods.push({
      declaration: Declaration.decode(region, start, end),
      identity: undefined,
      found: undefined,
    });
  }

  /** Finds what a request is for. */
  resolve(methodId: number, { flags, thread }: Request): Endpoint | Failure {
    if (methodId === UNDECLARED && thread !== 0)
      return flags & Flag.UPKEEP ? this.registry.upkeep : this.registry.references;
    if (methodId >= this.methods.length) throw new ProtocolError(`method ${methodId} has not been declared`);
    const declared = this.methods[methodId];
    if (declared.found instanceof Endpoint && declared.found.registered) return declared.found;
    const identity = this.registry.directory.listings.get(declared.declaration.object);
    if (declared.found === undefined || declared.identity !== identity) {
      declared.identity = identity;
      declared.found = this.registry.directory.resolve(declared.declaration, this.isMember);
    }
    return declared.found;
  }
}
