import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { skipWithout } from '../support/programs.js';

/** The `skip` option for a test that needs the browser. */
export const skip = skipWithout('chromium', 'chromium');

/** The system's Chromium, closed when the test ends. */
export async function launchChromium(test) {
  const browser = await chromium.launch({
    executablePath: execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim(),
    // Its sandbox refuses to run as root. Playwright passes --no-sandbox unless this is true.
    chromiumSandbox: process.getuid?.() !== 0,
    args: ['--disable-background-networking'],
  });
  test.after(() => browser.close());
  return browser;
}
