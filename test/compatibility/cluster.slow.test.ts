import assert from 'node:assert/strict';
import { it } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { newCluster, NO_ETCD } from '../cluster/etcd.js';
import { scratchFolder } from '../support/harness.js';
import { newProject, poll } from './projects.js';
import { bothWays, describeReleases, TODAY } from './releases.js';

const SLOTS = 32;

/** A cluster in a real etcd, whose members and clients can be of any version. */
async function newMixedCluster(test, versions) {
  const projects = new Map(versions.map((version) => [version, newProject(test, version)]));
  const { etcd, options } = await newCluster();
  const folder = scratchFolder(test);
  return {
    join: (version, more = {}) =>
      projects.get(version).startRemote('cluster-member.js', {
        data: { member: version.name, folder },
        // No member is meant to lose its lease, however busy the machine is.
        options: { ...options, leaseMs: 60_000, handoverMs: 60_000, ...more },
      }),
    connect: (version) => projects.get(version).startRemote('cluster-client.js', { options }),
    status(version) {
      const project = projects.get(version);
      return project.run(project.command('cluster', 'status', '--etcd', etcd.hosts, '--name', options.name));
    },
  };
}

/** Waits until the members hold even shares of the slots. */
async function balanced(...members) {
  await poll(async () => {
    const shares = await Promise.all(members.map((member) => member.request('slots')));
    return shares.every((share) => share.length === SLOTS / members.length);
  });
}

/** Waits until each client's writes go to members of just these versions. */
async function writesReach(clients, ...versions) {
  const names = versions.map(({ name }) => name).sort();
  for (const client of clients)
    await poll(async () => isDeepStrictEqual(await client.request('owners'), names));
}

async function assertWrittenOnce(reader, counts) {
  for (const [key, count] of counts) {
    const written = Array.from({ length: count }, (_, n) => n);
    assert.deepEqual(await reader.request('appended', key), written, `the writes to ${key}`);
  }
}

function declare(release) {
  const versions = [release, TODAY];

  it('moves slots from one version to the other and back, and loses or repeats no write', async (test) => {
    const cluster = await newMixedCluster(test, versions);
    const first = await cluster.join(release, { slots: SLOTS });
    const clients = await Promise.all(versions.map((version) => cluster.connect(version)));
    for (const [at, client] of clients.entries()) await client.request('startWriting', `client${at}`);
    await writesReach(clients, release);

    const upgraded = await cluster.join(TODAY, { slots: SLOTS });
    await balanced(first, upgraded);
    await writesReach(clients, release, TODAY);
    for (const version of versions) {
      const status = await cluster.status(version);
      assert(status.includes(`2 members, ${SLOTS} of ${SLOTS} slots owned`), status);
      assert(status.includes(first.address) && status.includes(upgraded.address), status);
    }
    await first.stop();
    await writesReach(clients, TODAY);

    const rolledBack = await cluster.join(release, { slots: SLOTS });
    await balanced(upgraded, rolledBack);
    await writesReach(clients, release, TODAY);
    await upgraded.stop();
    await writesReach(clients, release);

    await assertWrittenOnce(clients[1], await clients[0].request('stopWriting'));
    await assertWrittenOnce(clients[0], await clients[1].request('stopWriting'));
    await Promise.all([...clients, rolledBack].map((program) => program.stop()));
  });

  for (const [earlier, later] of bothWays(release)) {
    it(`opens with ${later.name} what ${earlier.name} stored, and finds each key in its slot`, async (test) => {
      const cluster = await newMixedCluster(test, versions);
      const founder = await cluster.join(earlier, { slots: SLOTS });
      const writer = await cluster.connect(earlier);
      const slots = await writer.request('slotsOfKeys');
      await writer.request('startWriting', 'stored');
      await writesReach([writer], earlier);
      const counts = await writer.request('stopWriting');
      await founder.stop();

      // The number of slots comes from the stored record alone.
      const heir = await cluster.join(later);
      await balanced(heir);
      const reader = await cluster.connect(later);
      for (const client of [writer, reader]) assert.deepEqual(await client.request('slotsOfKeys'), slots);
      await assertWrittenOnce(reader, counts);
      await Promise.all([writer, reader, heir].map((program) => program.stop()));
    });
  }
}

await describeReleases('a cluster of two versions', declare, { skip: NO_ETCD });
