/** The failures that the engine itself answers calls with. */
import type { PayloadFormat } from '../codec/format.js';
import { type CodecLimits, PAYLOAD_START, Writer } from '../codec/writer.js';
import { type Failure, refusal } from '../contract/errors.js';
import { Reply } from './messages.js';

export const EXPIRED_IN_QUEUE = refusal('TIMEOUT', 'its deadline passed before it could start');
export const CANCELLED_IN_QUEUE = refusal('CANCELLED', 'it was cancelled before it could start');
export const FORGOTTEN: Failure = {
  code: 'FORGOTTEN',
  outcome: 'unknown',
  detail: 'this request is a duplicate, and its reply is no longer kept',
};

const LIMITS: CodecLimits = { maxFrameBytes: 4096, maxDepth: 8 };

/** Encodes a failure as a reply, which is valid until `send` returns. */
export function sendFailure(
  format: PayloadFormat,
  failure: Failure,
  send: (reply: Reply) => void,
  extras?: Uint8Array,
): void {
  const writer = Writer.borrow(LIMITS);
  const status = format.writeFailure(writer, failure);
  if (extras !== undefined) writer.appendTrailer(extras);
  send(new Reply().set(status, writer.region, PAYLOAD_START, writer.end, extras?.length ?? 0));
  writer.giveBack();
}
