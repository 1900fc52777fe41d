import { jest, test } from '@jest/globals';

const sendMail = jest.fn();
jest.unstable_mockModule('./mail.js', () => ({ sendMail }));
const { defineSuite } = await import('./suite.js');

defineSuite({
  test,
  mails: () => sendMail.mock.calls,
  useFakeTimers: jest.useFakeTimers,
  useRealTimers: jest.useRealTimers,
  advanceTimers: jest.advanceTimersByTime,
});
