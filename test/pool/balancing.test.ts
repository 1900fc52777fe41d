import assert from 'node:assert/strict';
import { it } from 'node:test';
import { connect } from '../../lib/index.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { Desk, newFleet, PROBE, range, reaches, sever, startPool, vacantAddress } from './support.js';

const ownersAt = (desk) => Promise.all(range(200, (key) => desk.keyed(key, PROBE)));
const distinct = (names) => [...new Set(names)].sort();

it('spreads keyless calls evenly, one at a time and in a burst', async (test) => {
  const { desk } = await startPool(test, 'abc');
  const single = [];
  for (let n = 0; n < 90; n++) single.push(await desk.any(PROBE));
  const burst = await Promise.all(range(90, () => desk.any(PROBE)));
  for (const answers of [single, burst]) {
    for (const name of 'abc') assert(answers.filter((each) => each === name).length >= 25, answers.join(''));
  }
});

it('keeps a key on one server, the same for a client that lists them in another order', async (test) => {
  const { desk, addresses } = await startPool(test, 'abc');
  const owners = await ownersAt(desk);
  assert.deepEqual(distinct(owners), ['a', 'b', 'c']);
  assert.deepEqual(await ownersAt(desk), owners);
  const respelled = addresses.map((address) => Number(address.split(':')[1])).reverse();
  const other = (await newClient(test, respelled)).get(Desk);
  await reaches(other, 'abc');
  assert.deepEqual(await ownersAt(other), owners);
});

it('connects once to a server that is listed twice', async (test) => {
  const fleet = newFleet(test);
  const address = await fleet.start('a');
  const client = await newClient(test, [address, `tcp://${address}`]);
  assert.equal(await client.get(Desk).any(PROBE), 'a');
  assert.equal(fleet.servers.a.stats().sessions, 1);
});

it('connects although one address is dead, and uses it once a server is there', async (test) => {
  const fleet = newFleet(test);
  const vacant = await vacantAddress(test);
  const desk = (await newClient(test, [vacant, await fleet.start('a')])).get(Desk);
  assert.deepEqual(distinct(await ownersAt(desk)), ['a']);
  assert.equal(await desk.any(PROBE), 'a');
  await fleet.start('b', { address: vacant });
  await reaches(desk, 'b');
  assert.deepEqual(distinct(await ownersAt(desk)), ['a', 'b']);
});

it('connects although one server never answers the handshake', async (test) => {
  const fleet = newFleet(test);
  const addresses = [await fleet.start('a'), await fleet.start('b')];
  fleet.servers.a.setReachable(false);
  const desk = (await newClient(test, addresses)).get(Desk);
  assert.deepEqual(distinct(await ownersAt(desk)), ['b']);
});

it('names the addresses and the cause when all are dead', async (test) => {
  const addresses = [await vacantAddress(test), await vacantAddress(test)];
  const { message } = await failsWith(connect(addresses), 'UNAVAILABLE', 'not-executed', /ECONNREFUSED/);
  for (const address of addresses) assert(message.includes(address), message);
  await failsWith(connect(addresses, { connectTimeoutMs: 50 }), 'UNAVAILABLE', 'not-executed');
});

it('waits for the first server if connectTimeoutMs is given', async (test) => {
  const addresses = [await vacantAddress(test), await vacantAddress(test)];
  let refusals = 0;
  const logger = { debug: () => refusals++, info() {}, warn() {}, error() {} };
  const connecting = newClient(test, addresses, { connectTimeoutMs: 60_000, logger });
  await until(() => refusals >= 4);
  await newFleet(test).start('b', { address: addresses[1] });
  assert.equal(await (await connecting).get(Desk).any(PROBE), 'b');
});

it('says so when the servers refuse its credentials', async (test) => {
  const fleet = newFleet(test);
  const authenticate = () => Promise.reject(new Error('not today'));
  const addresses = [await fleet.start('a', { authenticate }), await fleet.start('b', { authenticate })];
  await failsWith(connect(addresses, { credentials: 'stale' }), 'UNAUTHENTICATED', 'not-executed');
});

it('rejects an empty list, and a list with something that is no address', async (test) => {
  const good = await newFleet(test).start('a');
  await assert.rejects(connect([]), { name: 'TypeError', message: /list of addresses is empty/ });
  await assert.rejects(connect([good, 'no port']), {
    name: 'TypeError',
    message: /no port.* is not an address/,
  });
  await assert.rejects(connect([good, undefined]), { name: 'TypeError', message: /but got undefined/ });
  await assert.rejects(connect([good, 70_000]), { name: 'RangeError', message: /over 65535/ });
});

it('gives a server that hangs no keyless call after its first', async (test) => {
  const { desk, relays, client } = await startPool(test, 'abc', { client: { pingIntervalMs: 60_000 } });
  relays.b.dropping.requests = true;
  const answers = [];
  for (let n = 0; n < 60; n++) {
    desk.any(PROBE).then(
      (name) => answers.push(name),
      () => {},
    );
    // One of any three calls goes to it, and that one stays unanswered.
    await until(() => answers.length >= n);
  }
  await until(() => client.stats().callsInFlight === 1);
  assert.equal(answers.length, 59);
  assert.deepEqual(distinct(answers), ['a', 'c']);
});

it('moves only the keys of a dead server, and gives them back when it returns', async (test) => {
  const { desk, relays, client } = await startPool(test, 'abc');
  const owners = await ownersAt(desk);
  sever(relays.b);
  await until(() => relays.b.refused > 0);
  assert.deepEqual(distinct(await Promise.all(range(30, () => desk.any(PROBE)))), ['a', 'c']);
  const meanwhile = await ownersAt(desk);
  assert.deepEqual(distinct(meanwhile), ['a', 'c']);
  for (const [key, owner] of owners.entries()) if (owner !== 'b') assert.equal(meanwhile[key], owner);
  assert.equal(client.state, 'connected');
  relays.b.refusing = false;
  await reaches(desk, 'b');
  assert.deepEqual(await ownersAt(desk), owners);
});

it('is reconnecting only while it has no server at all', async (test) => {
  const { relays, client } = await startPool(test, 'ab');
  const states = [];
  client.on('state', (state) => states.push(state));
  sever(relays.a);
  await until(() => relays.a.refused > 0);
  assert.deepEqual(states, []);
  sever(relays.b);
  await until(() => client.state === 'reconnecting');
  relays.b.refusing = false;
  await until(() => client.state === 'connected');
  await client.close();
  assert.deepEqual(states, ['reconnecting', 'connected', 'closed']);
});
