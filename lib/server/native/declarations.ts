import type { Region } from '../../codec/region.js';
import type { Failure } from '../../contract/errors.js';
import { ProtocolError } from '../../session/framing.js';
import { Declaration, type Decoded } from '../../session/native/bodies.js';
import { MAX_DECLARED_BYTES } from '../../session/native/pdu.js';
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
      verdict: undefined,
    });
  }

  resolve(methodId: number): Endpoint | Failure {
    if (methodId >= this.methods.length) throw new ProtocolError(`method ${methodId} has not been declared`);
    const declared = this.methods[methodId];
    if (declared.verdict instanceof Endpoint && declared.verdict.registered) return declared.verdict;
    const identity = this.registry.directory.listings.get(declared.declaration.object);
    if (declared.verdict === undefined || declared.identity !== identity) {
      declared.identity = identity;
      declared.verdict = this.registry.directory.resolve(declared.declaration);
    }
    return declared.verdict;
  }
}
