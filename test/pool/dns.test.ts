import assert from 'node:assert/strict';
import dns from 'node:dns';
import { isIP } from 'node:net';
import { it } from 'node:test';
import { connect } from '../../lib/index.js';
import { identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { failsWith, newClient, until } from '../support/harness.js';
import { Desk, newFleet, PROBE, range, reaches } from './support.js';

// The name in the certificate `elsewhere`.
const NAME = 'elsewhere.invalid';

/** Answers every lookup without a resolver. A test may change `records`, and with none the name is unknown. */
function mockZone(test, records) {
  const zone = { records, lookups: 0 };
  test.mock.method(dns, 'lookup', (host, ...rest) => {
    const callback = rest.pop();
    if (host === NAME) zone.lookups++;
    const addresses = isIP(host) !== 0 ? [host] : host === NAME ? zone.records : [];
    const found = addresses.map((address) => ({ address, family: isIP(address) }));
    process.nextTick(() => {
      if (found.length === 0) callback(Object.assign(new Error(`ENOTFOUND ${host}`), { code: 'ENOTFOUND' }));
      else if (rest[0]?.all) callback(null, found);
      else callback(null, found[0].address, found[0].family);
    });
  });
  return zone;
}

/** The servers `a` on 127.0.0.1 and `b` on 127.0.0.2, with one port, and a name for both. */
async function startPair(test, listen) {
  const zone = mockZone(test, ['127.0.0.1', '127.0.0.2']);
  const fleet = newFleet(test);
  const port = (await fleet.start('a', { listen })).split(':').at(-1);
  await fleet.start('b', { address: `127.0.0.2:${port}`, listen });
  return { zone, fleet, port, address: `${NAME}:${port}` };
}

const ownersAt = (desk) => Promise.all(range(100, (key) => desk.keyed(key, PROBE)));

it('uses every record, and places keys as a client that lists them does', async (test) => {
  const { zone, port, address } = await startPair(test);
  zone.records.reverse();
  const byName = (await newClient(test, address)).get(Desk);
  const byList = (await newClient(test, [`127.0.0.1:${port}`, `127.0.0.2:${port}`])).get(Desk);
  await Promise.all([reaches(byName, 'ab'), reaches(byList, 'ab')]);
  assert.deepEqual(await ownersAt(byName), await ownersAt(byList));
});

it('expands a name within a list', async (test) => {
  const { fleet, address } = await startPair(test);
  await reaches((await newClient(test, [address, await fleet.start('c')])).get(Desk), 'abc');
});

it('connects to a name with one record', async (test) => {
  const { zone, address } = await startPair(test);
  zone.records = ['127.0.0.2'];
  assert.deepEqual(await ownersAt((await newClient(test, address)).get(Desk)), Array(100).fill('b'));
});

it('reports a name that does not resolve, and does without it in a list', async (test) => {
  const { zone, port, address } = await startPair(test);
  zone.records = [];
  await failsWith(connect(address), 'UNAVAILABLE', 'not-executed', /ENOTFOUND/);
  const desk = (await newClient(test, [address, port])).get(Desk);
  assert.deepEqual(await ownersAt(desk), Array(100).fill('a'));
});

it('looks again when a server dies, and drops a record only when its calls are over', async (test) => {
  const { zone, fleet, port, address } = await startPair(test);
  const desk = (await newClient(test, address)).get(Desk);
  await reaches(desk, 'ab');
  await fleet.start('c', { address: `127.0.0.3:${port}` });
  await fleet.servers.b.close();
  const held = desk.hold(1);
  await until(() => fleet.ran(1).length === 1);
  zone.records = ['127.0.0.3'];
  await reaches(desk, 'c');
  assert.deepEqual(await ownersAt(desk), Array(100).fill('c'));
  fleet.gate.open();
  assert.equal(await held, 'a');
  await until(() => fleet.servers.a.stats().sessions === 0);
});

it('keeps its servers while the name does not resolve', async (test) => {
  const { zone, fleet, address } = await startPair(test);
  const desk = (await newClient(test, address)).get(Desk);
  await reaches(desk, 'ab');
  zone.records = [];
  zone.lookups = 0;
  await fleet.servers.b.close();
  await until(() => zone.lookups > 0);
  assert.deepEqual(await ownersAt(desk), Array(100).fill('a'));
});

it('checks each certificate against the name', { skip: NO_OPENSSL }, async (test) => {
  const { address } = await startPair(test, { tls: identity('elsewhere') });
  await reaches((await newClient(test, `tls://${address}`, { tls: trust() })).get(Desk), 'ab');
});

it(
  'refuses a certificate that is for the record and not for the name',
  { skip: NO_OPENSSL },
  async (test) => {
    const { address } = await startPair(test, { tls: identity('server') });
    await failsWith(
      connect(address, { tls: trust() }),
      'UNAVAILABLE',
      'not-executed',
      /Host: elsewhere\.invalid/,
    );
  },
);
