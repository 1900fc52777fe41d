/** The process of the misbehaving clients, which are bare sockets that share their buffers. */
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { answerParent } from '../child.js';
import { type Misbehaviour, MISBEHAVIOURS } from './misbehaviours.js';
import type { Scenario } from './scenarios.js';
import { Kind, KIND_OFFSET } from './wire.js';

const RECONNECT_MS = 250;
// Clients that all dialled at once would overflow the listen backlog.
const STAGGER_MS = 1;
const GATHER_TIMEOUT_MS = 30_000;

const inbox = Buffer.alloc(64 * 1024);
const counts = { sessions: 0, cuts: 0 };
let release: () => void;
const released = new Promise<void>((resolve) => (release = resolve));

function dial(address: string, misbehaviour: Misbehaviour): void {
  let welcomed = false;
  /** Returning false stops the reading. */
  function onRead(): boolean {
    if (welcomed) return true;
    // The server's first PDU is small, and comes in one piece.
    welcomed = inbox[KIND_OFFSET] === Kind.WELCOME;
    if (!welcomed) {
      socket.destroy();
      return false;
    }
    counts.sessions++;
    void released.then(() => socket.destroyed || misbehaviour.begin(socket));
    return misbehaviour.reads;
  }
  const target = address.startsWith('unix:')
    ? { path: address.slice('unix:'.length) }
    : { host: '127.0.0.1', port: Number(address.split(':')[1]) };
  const socket = connect({ ...target, onread: { buffer: inbox, callback: onRead } });
  socket.on('error', () => {}).on('end', () => socket.destroy());
  socket.on('close', () => {
    if (welcomed) counts.cuts++;
    setTimeout(dial, RECONNECT_MS, address, misbehaviour);
  });
  socket.write(misbehaviour.hello);
}

const commands = {
  /** All connect before any misbehaves, because a busy server accepts so slowly that most would never take part. */
  gather: async (address: string, scenario: Scenario, clients: number): Promise<void> => {
    const ways = scenario === 'mixed' ? Object.values(MISBEHAVIOURS) : [MISBEHAVIOURS[scenario]];
    for (let n = 0; n < clients; n++) setTimeout(dial, n * STAGGER_MS, address, ways[n % ways.length]);
    const deadline = Date.now() + GATHER_TIMEOUT_MS;
    while (counts.sessions < clients) {
      if (Date.now() > deadline)
        throw new Error(`The server welcomed only ${counts.sessions} of ${clients} clients`);
      await sleep(10);
    }
  },
  misbehave: (): void => release(),
  counts: (): typeof counts => counts,
};

export type CrowdCommands = typeof commands;

answerParent(commands);
