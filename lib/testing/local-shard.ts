/** Both sides of a shard on one thread. They are those of a server, and only their ways to wake each other differ. */
import { nativeFormat } from '../session/native/format.js';
import type { Clock } from '../session/clock.js';
import type { AcceptedCall } from '../server/call.js';
import type { PollManager } from '../server/poll-manager.js';
import { Channel, type ChannelEnd, channelOver, type LocalPort } from '../shard/channel.js';
import type { ControlMessage } from '../shard/control.js';
import type { ExtensionHost, ShardExtension, ThreadFeature } from '../shard/extension.js';
import type { Program } from '../shard/program.js';
import { Runner } from '../shard/runner.js';
import { Shard } from '../shard/shard.js';

// A test suite makes a server for each test.
const RING_BYTES = 64 * 1024;

function portOver(inbound: Uint8Array[], outbound: Uint8Array[]): LocalPort {
  return { postMessage: (bytes) => void outbound.push(bytes), receive: () => inbound.shift(), close() {} };
}

class LocalChannel extends Channel {
  other!: LocalChannel;
  onWake!: () => void;
  private isWakeDue = false;
  /** Those on their way here. Under jest, a clone would be of another realm, and so not strictly equal to the test's. */
  private readonly principals: unknown[] = [];

  constructor(
    end: ChannelEnd<LocalPort>,
    private readonly clock: Clock,
  ) {
    super(end);
  }

  override sendControl(message: ControlMessage): void {
    if (message.type === 'principal') this.other.principals.push(message.principal);
    super.sendControl(message);
  }

  override readControl(): ControlMessage {
    const message = super.readControl();
    return message.type === 'principal' ? { ...message, principal: this.principals.shift() } : message;
  }

  override wakeOther(): void {
    this.other.wakeSelf();
  }

  override wakeSelf(): void {
    if (this.isWakeDue) return;
    this.isWakeDue = true;
    this.clock.defer(() => {
      this.isWakeDue = false;
      this.onWake();
    });
  }
}

class LocalRunner extends Runner {
  /** jest fakes `process.nextTick`. */
  protected override afterJobs(task: () => void): void {
    task();
  }
}

/**
 * Gives a server its only shard, with a feature that has these two halves.
 * @param pollClock For the polling of a busy thread, which this shard has no need of.
 */
export function startLocalShard(
  manager: PollManager,
  pollClock: Clock,
  program: Pick<Program, 'handlers' | 'interceptors'>,
  extension: ShardExtension,
  feature: (host: ExtensionHost) => ThreadFeature,
): Runner {
  const { clock, settings, shardContext, pipeline } = manager;
  const [there, back]: Uint8Array[][] = [[], []];
  const ends = channelOver(portOver(back, there), portOver(there, back), RING_BYTES);
  const [ours, theirs] = ends.map((end) => new LocalChannel(end, clock));
  [ours.other, theirs.other] = [theirs, ours];
  const shard = new Shard<AcceptedCall>({ ...shardContext, clock: pollClock }, 0, ours, (message) => {
    if (message.type === 'extension') observer.onMessage(message.body);
  });
  const observer = extension.observe((body) => shard.notify({ type: 'extension', body }));
  const own = { ...settings, shard: 0, thread: shard.thread, clock, clockSkew: 0, formats: [nativeFormat] };
  const runner = new LocalRunner(own, theirs, program, () => {});
  ours.onWake = () => shard.takeReplies();
  theirs.onWake = () => runner.runBatch();
  pipeline.router.useShards([shard]);
  theirs.sendControl({ type: 'ready', threadId: 0 });
  runner.extend(feature);
  theirs.wakeOther();
  return runner;
}
