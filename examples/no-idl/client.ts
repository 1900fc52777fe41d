import { connect } from 'shardrpc';
import { getText } from './generated/demo.Text/client.js';

export async function callOnce(address: string): Promise<void> {
  await using client = await connect(address);
  const text = getText(client);
  console.log(await text.testfunc('hello'));
  try {
    await text.testfunc('throw');
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    console.log(`caught a RangeError: ${error.message}`);
  }
}
