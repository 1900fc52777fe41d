// node --import tsx examples/classic/client.ts PORT
import { connect } from 'shardrpc';
import { RpcTest } from './contract.js';

if (process.argv[2] === undefined) throw new Error("Pass the server's port or address");
await using client = await connect(process.argv[2], { dialect: 'classic' });
const test = client.get(RpcTest);

console.log(
  'concat:',
  Buffer.from(await test.concat(Buffer.from('hello'), Buffer.from(' goodbye'))).toString(),
);
console.log('fast:', await test.fast(77));
console.log('slow:', await Promise.all([1, 2, 3].map((a) => test.slow(a))));
console.log('bigReply:', (await test.bigReply(70_000)).length, 'bytes');
console.log('lengths:', await test.lengths(['pear', 'fig']));
console.log('status:', await test.status(1n));
