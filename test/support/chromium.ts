import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { skipWithout } from './programs.js';

/** The `skip` option for a suite that needs Chromium. */
export const skipWithoutChromium = () => skipWithout('chromium', 'chromium');

/** The system's own Chromium, headless. The caller closes it. */
export function launchChromium(options = {}) {
  return chromium.launch({
    executablePath: execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim(),
    // Its sandbox refuses to run as root. False makes playwright-core pass --no-sandbox.
    chromiumSandbox: process.getuid?.() !== 0,
    args: ['--disable-background-networking'],
    ...options,
  });
}

/**
 * A page that is closed when the test ends. `complaints` gathers console errors, uncaught errors and violations of
 * the Content-Security-Policy, even those that a script catches.
 */
export async function openPage(test, browser, url, options = {}) {
  const page = await browser.newPage(options);
  test.after(() => page.close());
  const complaints = [];
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  page.on('pageerror', (error) => complaints.push(String(error.stack)));
  await page.addInitScript(
    `addEventListener('securitypolicyviolation', (event) =>
      console.error('CSP violation:', event.violatedDirective, event.blockedURI))`,
  );
  await page.goto(url);
  return { page, complaints };
}
