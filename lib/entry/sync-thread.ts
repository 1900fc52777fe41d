/** The thread that keeps a blocking client's connection. It passes payloads on without decoding them. */
import { muteOptionWarnings } from '../contract/option-types.js';
import { nodePlatform } from '../codec/node-platform.js';
import { usePlatform } from '../codec/platform.js';
import { Region } from '../codec/region.js';
import { refusal, RpcError } from '../contract/errors.js';
import { ClientCallIds } from '../session/call-id.js';
import { OutgoingCall, type CalledMethod } from '../session/outgoing-call.js';
import { createLink } from './dial.js';
import { resolveConnectOptions } from '../client/options.js';
import {
  type CallCommand,
  type Command,
  type Event,
  OPENING,
  type MethodDescription,
  type SyncTask,
  type TicketedCall,
} from '../client/sync/messages.js';

const SAME_THREAD = '. If the server is on the thread that blocks, move it to another thread or process.';

const nothing = (): void => {};

export async function run({
  address,
  options,
  variables,
  idSeed,
  port,
  eventCount,
}: SyncTask): Promise<void> {
  usePlatform(nodePlatform);
  const calls = new Map<number, OutgoingCall>();
  const methods = new Map<number, CalledMethod>();

  function post(event: Event): void {
    calls.delete(event.ticket);
    port.postMessage(event);
    Atomics.add(eventCount, 0, 1);
    Atomics.notify(eventCount, 0);
  }

  function methodOf({ declaration, ...description }: MethodDescription): CalledMethod {
    return {
      ...description,
      declaration: declaration && new Region(declaration),
      methodId: 0,
      declaredIn: undefined,
      answered(
        { attachment, mayHaveRun, deadline }: TicketedCall,
        { status, region, start, end, extrasBytes },
      ) {
        const payload = new Uint8Array(region.bytes.subarray(start, end));
        const late = deadline <= link.clock.now();
        post({ ticket: attachment!, mayHaveRun, late, reply: { status, payload, extrasBytes } });
      },
      failed({ attachment, mayHaveRun }: TicketedCall, { code, outcome, detail }) {
        post({ ticket: attachment!, mayHaveRun, failure: { code, outcome, detail } });
      },
    };
  }

  function start({
    ticket,
    methodId,
    method,
    callNumber,
    flags,
    hash,
    extrasBytes,
    timeoutMs,
    payload,
  }: CallCommand): void {
    if (method !== undefined) methods.set(methodId, methodOf(method));
    const call = new OutgoingCall(methods.get(methodId)!, timeoutMs, nothing, nothing);
    calls.set(ticket, Object.assign(call, { callNumber, flags, hash, extrasBytes, attachment: ticket }));
    link.send(call, new Region(payload), 0, payload.length);
  }

  muteOptionWarnings();
  const callIds = new ClientCallIds(idSeed);
  const link = createLink(address, { ...resolveConnectOptions(options, variables), callIds });
  try {
    await link.open();
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    const silence = error.code === 'UNAVAILABLE' && error.cause === undefined;
    return post({
      ticket: OPENING,
      failure: refusal(error.code, error.message + (silence ? SAME_THREAD : '')),
    });
  }
  port.on('message', (command: Command) => {
    const { type, ticket } = command;
    if (type === 'call') start(command);
    else if (type === 'forgetMethods') methods.clear();
    else if (type === 'close') void link.close().then(() => post({ ticket }));
    else if (calls.has(ticket)) link.caller.abandon(calls.get(ticket)!, 'CANCELLED', 'it was cancelled');
  });
  post({ ticket: OPENING });
}
