import { closeShared, configureShared, connect, getShared, method, service, t } from 'shardrpc';
import { connectSync } from 'shardrpc/sync';

const Greeter = service('test.Greeter', { greet: method([t.string], t.string) });

async function main(address) {
  const client = await connect(address);
  console.log(await client.get(Greeter).greet('plain'));
  await client.close();
  configureShared(Greeter, address);
  console.log(await getShared(Greeter).greet('shared'));
  await closeShared();
  connectSync(address);
}

main(process.argv[2]).catch((error) => console.log(error.message));
