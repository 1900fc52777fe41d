import { Link } from '../client/link.js';
import { NativeClientProtocol } from '../client/native-protocol.js';
import { resolveConnectOptions } from '../client/options.js';
import type { Region } from '../codec/region.js';
import { type Failure, messageOf, refusal } from '../contract/errors.js';
import type { Clock } from '../session/clock.js';
import type { OutgoingCall } from '../session/outgoing-call.js';
import type { Connection } from '../transport/connection.js';
import type { TestTime } from './test-time.js';

class PinglessProtocol extends NativeClientProtocol {
  /** A test may move the time on without a turn in which a ping could be answered. */
  protected override schedulePing(): void {}
}

/** A client of a test server. It needs no timer to connect, or to connect again. */
export class TestLink extends Link {
  /** Set while the server cannot start. */
  private failure: Failure | undefined = undefined;

  /** @param connect Rejects if the server cannot start. */
  constructor(
    private readonly time: TestTime,
    credentials: unknown,
    connect: (clock: Clock) => Promise<Connection>,
  ) {
    const clock = time.createClock();
    const dial = (signal: AbortSignal): Promise<Connection> =>
      connect(clock).catch((error: Error) =>
        signal.aborted ? Promise.reject(error) : this.refuseCalls(error),
      );
    const settings = resolveConnectOptions({ credentials }, {});
    super('the test server', dial, settings, clock, (link) => new PinglessProtocol(link));
    this.redialer.open();
  }

  /** The server has crashed, and another is starting. */
  reconnect(): void {
    this.failure = undefined;
    this.redialer.drop(new Error('the server has crashed'));
  }

  override send(call: OutgoingCall, region: Region, start: number, end: number): void {
    if (this.failure !== undefined) return call.method.failed(call, this.failure);
    super.send(call, region, start, end);
    // The deadline counts from now, because the test may move the time on before this turn ends.
    this.caller.endTurn();
    this.time.markDeadline(call.timeoutMs);
  }

  override onDown(error: Error, opened: boolean): void {
    super.onDown(error, opened);
    this.redialer.stop();
    this.redialer.resume();
  }

  /** Never resolves, since dialling again would not help. */
  private refuseCalls(cause: unknown): Promise<never> {
    const { code, detail } = (this.failure = refusal(
      'UNAVAILABLE',
      `it could not start: ${messageOf(cause)}`,
      cause,
    ));
    this.caller.abandonAll(code, detail, cause);
    this.time.update();
    return new Promise(() => {});
  }
}
