import { jest, test } from '@jest/globals';
import { sendMail } from './mail.js';
import { defineSuite } from './suite.js';

jest.mock('./mail.js');

defineSuite({
  test,
  mails: () => jest.mocked(sendMail).mock.calls,
  useFakeTimers: jest.useFakeTimers,
  useRealTimers: jest.useRealTimers,
  advanceTimers: jest.advanceTimersByTime,
  countTimers: jest.getTimerCount,
});
