// node --import tsx examples/no-idl/main.ts
// After a change to text.ts: npx shardrpc gen examples/no-idl/text.ts --out examples/no-idl/generated
import { connect, createServer } from 'shardrpc';
import { getText, Text } from './generated/demo.Text/client.js';

// `npx shardrpc serve examples/no-idl/generated` does the same as these three lines.
await using server = createServer({ shards: 1 });
server.mount(Text, new URL('./generated/demo.Text/server.ts', import.meta.url));
const { address } = await server.listen(0);

await using client = await connect(address);
const text = getText(client);
console.log(await text.testfunc('hello'));
try {
  await text.testfunc('throw');
} catch (error) {
  if (!(error instanceof RangeError)) throw error;
  console.log(`caught a RangeError: ${error.message}`);
}
