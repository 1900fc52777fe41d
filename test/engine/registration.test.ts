import assert from 'node:assert/strict';
import { it } from 'node:test';
import { connect, createServer, method, service, t } from '../../lib/index.js';
import { Lab } from '../fixtures/lab.js';
import { failsWith, newServer, serve } from '../support/harness.js';
import { LAB_MODULE } from '../support/lab.js';

const Greeter = service('Greeter', { greet: method([], t.string) });

class Person {
  #name;
  constructor(name) {
    this.#name = name;
  }
  greet() {
    return `I am ${this.#name}`;
  }
  secret() {
    return 'hidden';
  }
}

it("serves an existing object, and only the contract's methods", async (test) => {
  const { stub, client } = await serve(test, Greeter, new Person('Ada'));
  assert.equal(await stub.greet(), 'I am Ada');
  const prying = client.get(
    service('Greeter', { secret: method([], t.string), toString: method([], t.string) }),
  );
  await failsWith(prying.secret(), 'UNKNOWN_METHOD', 'not-executed');
  await failsWith(prying.toString(), 'UNKNOWN_METHOD', 'not-executed');
});

it('binds and unbinds while it listens', async (test) => {
  const { server, client } = await serve(test, Greeter, new Person('Ada'));
  const [named, person] = [client.get(Greeter, 'other'), new Person('Bo')];
  await failsWith(named.greet(), 'OBJECT_GONE', 'not-executed');
  server.bind(Greeter, person, { name: 'other' });
  assert.equal(await named.greet(), 'I am Bo');
  assert.deepEqual([server.unbind(person), server.unbind('other')], [true, false]);
  await failsWith(named.greet(), 'OBJECT_GONE', 'not-executed');
});

it('refuses a name twice, an object that lacks a method, and a mount that comes late', async (test) => {
  const server = newServer(test);
  server.bind(Greeter, new Person('Ada'));
  assert.throws(() => server.bind(Greeter, new Person('Bo')), /"Greeter" is already registered/);
  assert.throws(() => server.mount(Lab, LAB_MODULE, { name: 'Greeter' }), /already registered/);
  assert.throws(() => server.bind(Greeter, {}, { name: 'empty' }), /lacks the method greet/);
  assert.throws(() => server.mount(Lab, './relative.js'), /new URL/);
  assert.throws(() => server.mount(Lab, LAB_MODULE, { data: () => {} }), /cannot be cloned/);
  await server.listen(0);
  assert.deepEqual(server.stats().shards, []);
  assert.throws(() => server.mount(Lab, LAB_MODULE), /before listen/);
});

it('names an option that is misspelt or out of range', async (test) => {
  assert.throws(() => createServer({ shard: 2 }), /no option "shard"/);
  assert.throws(() => createServer({ shards: 0 }), /shards must be a number from 1/);
  assert.throws(() => createServer({ limits: { maxFrameBytes: '1M' } }), /limits\.maxFrameBytes/);
  await assert.rejects(connect(1, { timeout: 5 }), /no option "timeout"/);
  await assert.rejects(connect(1, { dialect: 'modern' }), /dialect must be/);
  await assert.rejects(newServer(test).listen(0, { dialect: 'modern' }), /dialect must be/);
});

it('gives a result of listen() that can be posted to another thread', async (test) => {
  const listening = await newServer(test).listen(0);
  assert.deepEqual(structuredClone(listening), { address: listening.address });
});
