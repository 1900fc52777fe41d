import { mock, test } from 'node:test';

const sendMail = mock.fn();
mock.module('./mail.js', { namedExports: { sendMail } });
const { defineSuite } = await import('./suite.js');

defineSuite({
  test,
  mails: () => sendMail.mock.calls.map((call) => call.arguments),
  useFakeTimers: () => mock.timers.enable(),
  useRealTimers: () => mock.timers.reset(),
  advanceTimers: (ms) => mock.timers.tick(ms),
});
