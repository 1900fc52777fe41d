import { createHash } from 'node:crypto';
import { structPayload } from '../../codec/flat/payload.js';
import { findChange } from '../../contract/compatibility.js';
import { refusal } from '../../contract/errors.js';
import type { Infer } from '../../contract/shape.js';
import { describe } from '../../contract/signature.js';
import { t } from '../../contract/types.js';
import { FailureError } from '../../dispatch/failure-error.js';
import { MAX_IDEMPOTENCY_KEY_LENGTH } from '../../dispatch/stub.js';
import type { StateLimits } from '../../server/options.js';
import { decodeOctets, encodeOctets, type Octets, toBytes, toOctets } from '../octets.js';
import type { Reply } from '../records.js';
import { storedMethodOf } from '../schema.js';
import type { Read } from '../store.js';
import { canonicalText, encodeUntyped } from '../untyped.js';
import type { Batch, Committer } from './committer.js';
import type { KeyEntry } from './key-cache.js';
import { overlayIn } from './key-runner.js';
import { plainCodecOf, type StoredMethod } from './stored-service.js';

export interface IdempotencyTerms {
  readonly read: Read;
  readonly committer: Committer;
  readonly limits: StateLimits;
  readonly wallClock: () => number;
  /** By the server's option `samePrincipal`. */
  isSamePrincipal(earlier: Octets, later: Octets): Promise<unknown>;
}

/** What is kept under an idempotency key. */
const Result = t.struct({
  method: t.string,
  /** The SHA-256 of the `canonicalText` of the arguments. */
  digest: t.bytes,
  principal: t.bytes,
  /** Of the result, as `storedMethodOf` gives it. */
  signature: t.string,
  ending: t.u8,
  payload: t.bytes,
});
const resultPayload = structPayload(Result);

/** A call with an idempotency key, as it was before its handler could change its arguments. */
export interface Claimant extends Omit<Infer<typeof Result>, 'ending' | 'payload'> {
  readonly idempotencyKey: string;
}

function conflict(what: string): FailureError {
  return new FailureError(refusal('IDEMPOTENCY_CONFLICT', `its idempotencyKey has been used ${what}`));
}

/** Keeps the first result under each idempotency key of a shard key. Its callers hold that key. */
export class Idempotency {
  private readonly methods = new WeakMap<
    StoredMethod,
    { codec: ReturnType<typeof plainCodecOf>; signature: string }
  >();

  constructor(private readonly terms: IdempotencyTerms) {}

  claimantOf(
    idempotencyKey: string,
    stored: StoredMethod,
    args: readonly unknown[],
    principal: unknown,
  ): Claimant {
    if (idempotencyKey.length > MAX_IDEMPOTENCY_KEY_LENGTH)
      throw new FailureError(
        refusal('BAD_ARGUMENTS', `its idempotencyKey has over ${MAX_IDEMPOTENCY_KEY_LENGTH} characters`),
      );
    const type = stored.messages!;
    let known = this.methods.get(stored);
    if (known === undefined) {
      const { json: signature } = describe(storedMethodOf('result', stored.method.result));
      this.methods.set(stored, (known = { codec: plainCodecOf(type.signature), signature }));
    }
    const text = canonicalText(decodeOctets(known.codec, type.encode(args)));
    return {
      idempotencyKey,
      method: stored.name,
      digest: createHash('sha256').update(text).digest(),
      principal: toBytes(encodeUntyped(principal)),
      signature: known.signature,
    };
  }

  /** The reply of the first call with this key, which may not have committed yet. Rejects with a `FailureError`. */
  async lookUp(entry: KeyEntry, claimant: Claimant): Promise<Reply | undefined> {
    const { terms } = this;
    const { idempotencyKey } = claimant;
    const unsynced = terms.committer.overlaysOf(entry).findLast(({ results }) => results.has(idempotencyKey));
    const octets =
      unsynced?.results.get(idempotencyKey) ??
      (await terms.read('result', entry.address, idempotencyKey, terms.wallClock()));
    if (octets === undefined) return undefined;
    const first = decodeOctets(resultPayload, octets) as Infer<typeof Result>;
    const [earlier, later] = [first.principal, claimant.principal].map(toOctets);
    if (earlier !== later && !(await terms.isSamePrincipal(earlier, later)))
      throw conflict('by another principal');
    if (first.method !== claimant.method) throw conflict('for another method');
    if (toOctets(first.digest) !== toOctets(claimant.digest)) throw conflict('with other arguments');
    if (findChange(claimant.signature, first.signature, true) !== undefined)
      throw conflict('while its result had another type');
    return { ending: first.ending, payload: toOctets(first.payload) };
  }

  keep(batch: Batch, entry: KeyEntry, claimant: Claimant, { ending, payload }: Reply): void {
    const { wallClock, limits } = this.terms;
    const { idempotencyKey } = claimant;
    const result = encodeOctets(resultPayload, { ...claimant, ending, payload: toBytes(payload) });
    const expiresAt = Math.ceil(wallClock() + limits.idempotencyKeyMs);
    overlayIn(batch, entry).results.set(idempotencyKey, result);
    batch.operations.push({ type: 'putResult', at: entry.address, idempotencyKey, result, expiresAt });
    batch.bytes += result.length;
  }
}
