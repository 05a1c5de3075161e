// The page's buttons. These tests share the browser of status-page.slow.test.js.
import { changerOf } from '../../../dist/devices/changers/local-changer.js';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { button, hides, row, shows, tapeCard, withPage } from '../../support/status-page.js';
import { askApi, stockSession } from '../../support/web-api.js';

const test = testWith('chromium');

async function serverWithTapes(t, names, options) {
  const server = await serveInProcess(t, options);
  const changer = changerOf('/dev/rmt0', 'administrator', { dataFolder: server.data });
  for (const name of names) await changer.change({ action: 'create', name });
  return { ...server, changer };
}

const stacksOf = async (server) => (await askApi(server, 'status')).drives.map(({ stack }) => stack);
const focusedName = (page) => page.locator(':focus').getAttribute('aria-label');

test('Load takes no drive by default, and keeps the chosen one while the list of tapes changes', async (t) => {
  const server = await serverWithTapes(t, ['monday'], { drives: 2 });
  await withPage(t, server, async (page) => {
    await button(page, 'Load monday').click();
    await shows(t, page.getByText('Choose a drive for monday first.'));
    await page.getByLabel('Drive for monday').selectOption('/dev/rmt1 (ejects tape1)');
    await server.changer.change({ action: 'create', name: 'friday' });
    await shows(t, tapeCard(page, 'friday'));
    t.is(await focusedName(page), 'Drive for monday');
    await button(page, 'Load monday').click();
    await shows(t, row(page, 'rmt1 monday'));
    t.deepEqual(await stacksOf(server), [['tape0'], ['monday']]);
    t.is(await focusedName(page), 'Tape monday');
  });
});

test('Load and Unload ask before they drop a stack', async (t) => {
  const server = await serverWithTapes(t, ['a', 'b', 'c']);
  await server.changer.change({ action: 'load', names: ['a', 'b', 'c'] });
  await withPage(t, server, async (page) => {
    for (const name of ['Unload a from /dev/rmt0', 'Load tape0']) {
      await button(page, name).click();
      await shows(t, page.getByRole('dialog').getByText('a stack of 2 waiting tapes: b, c.'));
      await page.keyboard.press('Enter');
      await hides(t, page.getByRole('dialog'));
    }
    t.deepEqual(await stacksOf(server), [['a', 'b', 'c']]);
    await button(page, 'Load tape0').click();
    await button(page, 'Load and keep the stack').click();
    await shows(t, row(page, 'tape0 and 2 waiting'));

    await button(page, 'Unload tape0 from /dev/rmt0').click();
    await server.changer.change({ action: 'load', names: ['a'] });
    await button(page, 'Unload all').click();
    await shows(t, page.getByText("the drive's tapes have just changed"));
    t.deepEqual(await stacksOf(server), [['a']]);
  });
});

test('a button keeps the focus when its action has changed it', async (t) => {
  await withPage(t, await serveInProcess(t), async (page) => {
    await button(page, 'Protect tape0').press('Enter');
    await shows(t, button(page, 'Unprotect tape0'));
    t.is(await focusedName(page), 'Unprotect tape0');
    await button(page, 'Unload tape0 from /dev/rmt0').press('Enter');
    await shows(t, row(page, 'rmt0 empty'));
    t.regex(await page.locator('tr:focus').innerText(), /rmt0/);
  });
});

test('on a phone the controls are large, and an error is in view until its cause has gone', async (t) => {
  const server = await serverWithTapes(t, [...'abcdef', 'z'.repeat(60)], { drives: 2 });
  const writer = await stockSession(server, 'O/dev/nrmt0\n1\n', 'W5\nhello');
  await withPage(t, server, async (page) => {
    await page.setViewportSize({ width: 375, height: 600 });
    await button(page, 'Protect tape0').press('Enter');
    const error = page.getByText('Cannot protect tape0: it is being written.');
    const { y, height } = await error.boundingBox();
    t.true((await page.evaluate('scrollY')) > 600 && y >= 0 && y + height <= 600, `the error is at ${y}`);

    const sizes = await page
      .locator('button:visible, select:visible')
      .evaluateAll((controls) => controls.flatMap(({ offsetWidth, offsetHeight }) => [offsetWidth, offsetHeight]));
    t.is(Math.min(...sizes), 44);
    t.is(await page.locator('html').evaluate((html) => html.scrollWidth), 375);
    await writer.ask('C\n');
    await hides(t, error);
  });
});

test('a user who may only read gets no button that would refuse, and can sign out', async (t) => {
  const token = 'r'.repeat(32);
  const server = await serverWithTapes(t, ['monday'], {
    drives: 2,
    users: [{ name: 'auditor', token, right: 'read' }],
  });
  const look = async (page) => {
    await shows(t, page.getByText('auditor, view only'));
    t.deepEqual(await page.locator('main').locator('button, select').allInnerTexts(), ['Files', 'Files', 'Files']);
    await button(page, 'Sign out').click();
    t.notRegex(await page.content(), /monday|auditor/);
    t.is(await page.getByLabel('Token').inputValue(), '');
    await page.reload();
    await shows(t, page.getByLabel('Token'));
  };
  await withPage(t, server, look, { token });
});
