import assert from 'node:assert/strict';
import { join } from 'node:path';
import { it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectCluster } from '../../lib/cluster.js';
import { certificates, identity, NO_OPENSSL, trust } from '../support/certificates.js';
import { failsWith } from '../support/harness.js';
import { ignoreOpenSockets } from '../support/leaks.js';
import { ROOT, runNode } from '../support/programs.js';
import { newEtcd, NO_ETCD, openEtcd } from './etcd.js';
import { newClusterClient, newMember, Post } from './members.js';

const skip = NO_ETCD || NO_OPENSSL;
const status = (test, flags, env) =>
  runNode(test, [join(ROOT, 'dist/lib/cli/main.js'), 'cluster', 'status', ...flags], env);

it('uses mutual TLS to etcd, and TLS to its servers', { skip }, async (test) => {
  // gRPC leaves its socket open when etcd turns it away for lack of a certificate.
  ignoreOpenSockets();
  const { authority, server, alice } = certificates();
  const flags = ['--cert-file', server.files.cert, '--key-file', server.files.key];
  const { hosts } = await newEtcd({
    scheme: 'https',
    flags: [...flags, '--client-cert-auth', '--trusted-ca-file', authority.files.cert],
    credentials: { rootCertificate: Buffer.from(authority.cert) },
  });
  const credentials = { rootCertificate: authority.cert, privateKey: alice.key, certChain: alice.cert };
  const { member } = await newMember(test, 'a', { etcd: { hosts, credentials }, tls: identity('server') });
  assert.match(member.address, /^tls:/);
  const client = await newClusterClient(test, { etcd: { hosts, credentials }, tls: trust() });
  assert.equal(await client.get(Post).visit('k'), 'a');
  const anonymous = { etcd: { hosts, credentials: { rootCertificate: authority.cert } }, tls: trust() };
  await failsWith(connectCluster(anonymous), 'UNAVAILABLE', 'not-executed', /etcd at https:.* failed/);
  const files = ['--ca', authority.files.cert, '--cert', alice.files.cert, '--key', alice.files.key];
  assert.match(await status(test, ['--etcd', hosts, ...files]), /1 member, 4 of 4 slots owned/);
});

it('logs in to etcd, and again when etcd has forgotten its token', { skip }, async (test) => {
  const etcd = await newEtcd({ flags: ['--bcrypt-cost', '4'] });
  const { client, hosts } = etcd;
  await (await client.user('root').create('unused')).addRole(await client.role('root').create());
  for (const [name, permission] of [
    ['server', 'Readwrite'],
    ['client', 'Read'],
  ]) {
    const role = await client.role(name).create();
    await role.grant({ permission, range: client.range({ prefix: 'shardrpc/' }) });
    await (await client.user(name).create(`${name}-secret`)).addRole(role);
  }
  await client.auth.authEnable();
  const as = (username, password = `${username}-secret`) => ({
    etcd: { hosts, auth: { username, password } },
  });

  const a = await newMember(test, 'a', { ...as('server'), leaseMs: 4000 });
  const post = (await newClusterClient(test, as('client'))).get(Post);
  assert.equal(await post.visit('k'), 'a');
  const wrong = await failsWith(
    connectCluster(as('client', 'guess')),
    'UNAVAILABLE',
    'not-executed',
    /authentication failed/,
  );
  assert.doesNotMatch(wrong.message, /guess/);
  assert.match(
    await status(test, ['--etcd', hosts, '--user', 'client'], { SHARDRPC_ETCD_PASSWORD: 'client-secret' }),
    /1 member/,
  );

  await etcd.kill();
  await etcd.start();
  await sleep(4000);
  assert.equal(await post.visit('k'), 'a');
  await newMember(test, 'b', as('server'));
  await a.member.leave();
  assert.equal(await post.visit('k'), 'b');
});

it('checks the certificate of an etcd at an IP address against that address', { skip }, async (test) => {
  const { authority, server, elsewhere, stranger } = certificates();
  const credentials = { rootCertificate: authority.cert };
  const serving = async ({ files }) =>
    (await newEtcd({ scheme: 'https', flags: ['--cert-file', files.cert, '--key-file', files.key] })).hosts;
  const read = async (hosts, name) => {
    const grpcOptions = name && { 'grpc.ssl_target_name_override': name };
    return (await openEtcd(test, { hosts, credentials, grpcOptions })).read('key');
  };
  const [right, wrong, untrusted] = [
    await serving(server),
    await serving(elsewhere),
    await serving(stranger),
  ];
  await read(right);
  await read(right.replace('https://', ''));
  await read(right.replace('127.0.0.1', 'localhost'), '127.0.0.1');
  await read(wrong, 'elsewhere.invalid');
  await assert.rejects(read(wrong), /IP: 127.0.0.1 is not in the cert's list/);
  await assert.rejects(read(right, '127.0.0.2'), /IP: 127.0.0.2 is not in the cert's list/);
  await assert.rejects(read(untrusted), /self.signed/);
});

it('refuses hosts of which only some have TLS', async (test) => {
  await assert.rejects(
    openEtcd(test, { hosts: ['https://127.0.0.1:0', '127.0.0.1:0'] }),
    /mix of secure and insecure/,
  );
});
