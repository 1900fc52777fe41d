/** `shardrpc/testing`: stubs for unit tests, whose server runs on the test's own thread and timers. */
// It gives the codec and the dispatcher their parts for Node.
import './index.js';

export { mockStub } from './testing/mock-stub.js';
export { testClient, type TestClientOptions, testServerOf } from './testing/test-client.js';
export type { MessageCounts, TestCaller, TestServer } from './testing/test-server.js';
