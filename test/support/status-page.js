import { chromium } from 'playwright-core';
import { findProgram } from '../../dist/shared/system/programs.js';
import { oncePerFile } from './once-per-file.js';

const sharedBrowser = oncePerFile(async (t) => {
  const browser = await chromium.launch({
    executablePath: findProgram('chromium'),
    chromiumSandbox: process.getuid() !== 0,
  });
  t.teardown(() => browser.close());
  return browser;
});

export async function logIn(page, token) {
  await page.getByLabel('Token').fill(token);
  await page.getByRole('button', { name: 'Show status' }).click();
}

/**
 * Opens the page and logs in for the length of `action`, during which its script must not throw. `prepare` runs before
 * the page is loaded.
 */
export async function withPage(t, server, action, { token = server.token, prepare } = {}) {
  const browser = await sharedBrowser();
  const page = await browser.newPage({ viewport: { width: 900, height: 640 } });
  t.teardown(() => page.close());
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  await prepare?.(page);
  await page.goto(`http://127.0.0.1:${server.port('ws')}/`);
  await logIn(page, token);
  await action(page);
  t.deepEqual(errors, []);
}

export const shows = (t, locator) => t.notThrowsAsync(locator.waitFor());
export const hides = (t, locator) => t.notThrowsAsync(locator.waitFor({ state: 'hidden' }));
export const row = (page, name) => page.locator('#drives').getByRole('row', { name });
export const tapeCard = (page, name) => page.getByRole('group', { name: `Tape ${name}`, exact: true });
export const button = (page, name) => page.getByRole('button', { name, exact: true });
