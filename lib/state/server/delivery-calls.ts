import { decodePayload } from '../../codec/format.js';
import { PAYLOAD_START, Writer } from '../../codec/writer.js';
import type { Failure } from '../../contract/errors.js';
import type { DirectSource } from '../../server/direct-source.js';
import type { PollManager } from '../../server/poll-manager.js';
import type { Endpoint } from '../../server/registry.js';
import { type Reply, Request } from '../../session/messages.js';
import { errorIn, nativeFormat } from '../../session/native/format.js';
import { KEYED } from '../../session/outgoing-call.js';
import { Delivery, type ReceiptValue } from '../link.js';
import { type Octets, toBytes } from '../octets.js';
import type { PendingMessage } from '../store.js';
import { decodeUntyped } from '../untyped.js';

const LIMITS = { maxFrameBytes: 2 ** 30, maxDepth: 8 };

function outcomeIn(reply: Reply): ReceiptValue | Failure {
  const { status, region, start, end } = reply;
  const { result } = nativeFormat.codecOf(Delivery.methods.deliver);
  if (status >= 0) return decodePayload(result, region, start, end, LIMITS.maxDepth) as ReceiptValue;
  const outcome = errorIn(reply);
  return outcome instanceof Error
    ? { code: 'HANDLER_FAILED', outcome: 'unknown', detail: outcome.message }
    : outcome;
}

/** Gives runs of messages to the pipeline, each from a source that has their sender's principal. */
export class DeliveryCalls {
  /** By the name of the mount. */
  private readonly endpoints = new Map<string, Endpoint>();
  private readonly sources = new Map<Octets | undefined, DirectSource>();

  constructor(private readonly manager: PollManager) {}

  addService(name: string, shards: number): void {
    this.endpoints.set(
      name,
      this.manager.registry.addHidden(name, '(messages)', Delivery.methods.deliver, shards),
    );
  }

  reaches(service: string): boolean {
    return this.endpoints.has(service);
  }

  /**
   * @param run Messages from one key to another, with one principal.
   * @param tenure The one under which they were read.
   * @param doubtThrough Those up to this id may have been applied by an earlier call.
   */
  deliver(
    run: readonly PendingMessage[],
    tenure: number,
    doubtThrough: number,
    flags: number,
  ): Promise<ReceiptValue | Failure> {
    const [{ to, hash, principal }] = run;
    const envelopes = run.map((message) => ({
      ...message,
      value: toBytes(message.value),
      isOwn: message.from.key === to.key && message.from.service === to.service,
      isDoubtful: message.timerId !== undefined || message.id <= doubtThrough,
    }));
    const writer = Writer.borrow(LIMITS);
    nativeFormat
      .codecOf(Delivery.methods.deliver)
      .args.encode(writer, [{ ...to, hash: hash | 0, tenure }, envelopes]);
    const payload = { region: writer.region, start: PAYLOAD_START, end: writer.end };
    const request = Object.assign(new Request(nativeFormat), payload, { flags: KEYED | flags, hash });
    return new Promise((resolve) => {
      const listener = { onReply: (reply: Reply) => resolve(outcomeIn(reply)), onFailure: resolve };
      this.sourceFor(principal).call(this.endpoints.get(to.service)!, request, listener);
      writer.giveBack();
    });
  }

  closeIdleSources(): void {
    for (const [principal, source] of this.sources) {
      if (!source.isIdle) continue;
      this.sources.delete(principal);
      source.close();
    }
  }

  private sourceFor(principal: Octets | undefined): DirectSource {
    let source = this.sources.get(principal);
    if (source === undefined) {
      source = this.manager.sessions.openDirect(
        principal === undefined ? undefined : decodeUntyped(principal),
      );
      this.sources.set(principal, source);
    }
    return source;
  }
}
