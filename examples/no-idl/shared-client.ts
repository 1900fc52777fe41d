import { configureShared, getShared, RpcError } from 'shardrpc';
import { getText, Text } from './generated/demo.Text/client.js';

const text = getText({ get: getShared });

/** A call waits this long for the server to come back, and then throws. */
export function configure(address: string, reconnectTimeoutMs: number): void {
  configureShared(Text, address, { onError: 'reconnect', reconnectTimeoutMs });
}

export async function say(words: string): Promise<void> {
  try {
    console.log(await text.testfunc(words));
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    console.log(`${words}: ${error.code}, ${error.outcome}`);
  }
}
