import { test, vi } from 'vitest';
import { sendMail } from './mail.js';
import { defineSuite } from './suite.js';

vi.mock('./mail.js');

defineSuite({
  test,
  mails: () => vi.mocked(sendMail).mock.calls,
  useFakeTimers: vi.useFakeTimers,
  useRealTimers: vi.useRealTimers,
  advanceTimers: vi.advanceTimersByTime,
  countTimers: vi.getTimerCount,
});
