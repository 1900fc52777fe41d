import type { Region } from '../../codec/region.js';
import type { Failure } from '../../contract/errors.js';
import { CANCELLED_IN_QUEUE } from '../../dispatch/dispatcher.js';
import { ProtocolError } from '../../protocol/framing.js';
import { Declaration, type Decoded } from '../../protocol/native/bodies.js';
import { MAX_DECLARED_BYTES, UNDECLARED } from '../../protocol/native/pdu.js';
import { Flag } from '../../protocol/outgoing-call.js';
import { Endpoint, type Registry } from '../registry.js';

interface Declared {
  readonly declaration: Decoded<typeof Declaration>;
  /** What its name stood for when `verdict` was reached. */
  identity: object | undefined;
  verdict: Endpoint | Failure | undefined;
}

/** The methods that one connection has declared. Each is looked up and compared once, at its first call. */
export class Declarations {
  private methods: Declared[] = [];
  private bytes = 0;
  /** With many clients, each object on the way to a verdict is a miss in the processor's cache. */
  private lastId = -1;
  private lastEndpoint: Endpoint | undefined = undefined;

  constructor(private readonly registry: Registry) {}

  declare(methodId: number, region: Region, start: number, end: number): void {
    if (methodId === 0) {
      this.methods = [];
      this.lastId = -1;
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
      verdict: undefined,
    });
  }

  resolve(methodId: number, flags: number, thread: number): Endpoint | Failure {
    if (flags & Flag.ABANDONED) return CANCELLED_IN_QUEUE;
    if (methodId === UNDECLARED && thread !== 0)
      return flags & Flag.UPKEEP ? this.registry.upkeep : this.registry.references;
    if (methodId === this.lastId && this.lastEndpoint!.registered) return this.lastEndpoint!;
    if (methodId >= this.methods.length) throw new ProtocolError(`method ${methodId} has not been declared`);
    const declared = this.methods[methodId];
    if (declared.verdict instanceof Endpoint && declared.verdict.registered) {
      this.lastId = methodId;
      return (this.lastEndpoint = declared.verdict);
    }
    const identity = this.registry.directory.listings.get(declared.declaration.object);
    if (declared.verdict === undefined || declared.identity !== identity) {
      declared.identity = identity;
      declared.verdict = this.registry.directory.resolve(declared.declaration);
    }
    return declared.verdict;
  }
}
