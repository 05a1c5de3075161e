// The page when its link or its login is in trouble. These tests share the browser of status-page.slow.test.js.
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { button, hides, logIn, row, shows, withPage } from '../../support/status-page.js';
import { until } from '../../support/until.js';
import { askApi } from '../../support/web-api.js';

const test = testWith('chromium');
const live = (page) => page.getByText('live', { exact: true });

test('a silent link is not called live and is replaced, and its error goes away with it', async (t) => {
  const sockets = [];
  let silenced;
  const prepare = async (page) => {
    await page.clock.install();
    await page.routeWebSocket(/live/, (socket) => {
      sockets.push(socket);
      socket.connectToServer().onMessage((message) => socket === silenced || socket.send(message));
    });
  };
  const loseLink = async (page) => {
    await shows(t, live(page));
    silenced = sockets.at(-1);
    await page.route(/api/, (route) => route.abort());
    await button(page, 'Protect tape0').click();
    const error = page.getByText('Cannot protect tape0: the server does not answer.');
    await shows(t, error);
    await page.clock.fastForward(6000);
    await shows(t, page.getByText(/^no answer; what is shown is from \d/));
    await page.clock.fastForward(10_000);
    await shows(t, live(page));
    await hides(t, error);
  };
  await withPage(t, await serveInProcess(t), loseLink, { prepare });
});

test('a lock-out is named as one, and leaves a signed-in page live', async (t) => {
  const server = await serveInProcess(t, { maxFailedLogins: 2 });
  let socket;
  const prepare = (page) =>
    page.on('websocket', (opened) => {
      socket = opened;
    });
  const lockOut = async (page) => {
    await shows(t, live(page));
    for (let i = 0; i < 2; i++) await askApi(server, 'status', { token: 'guess' });
    await socket.waitForEvent('framereceived', ({ payload }) => JSON.parse(payload).viewer.isLockedOut);
    await button(page, 'Protect tape0').click();
    await shows(t, page.getByText(/^Cannot protect tape0: there were too many failed logins/));
    t.true(await live(page).isVisible());

    await button(page, 'Sign out').click();
    await logIn(page, server.token);
    await shows(t, page.getByText(/^There were too many failed logins/));
  };
  await withPage(t, server, lockOut, { prepare });
});

test('a steady rate that comes in batches reads as steady, and a stall as 0', async (t) => {
  let socket;
  const prepare = (page) =>
    page.routeWebSocket(/live/, (routed) => {
      routed.onMessage((token) => {
        if (token) socket = routed;
        else routed.close({ code: 4401 });
      });
    });
  const server = await serveInProcess(t);
  const status = { ...(await askApi(server, 'status')), viewer: { right: 'write' } };
  const job = { id: 1, user: 'web1', peer: '192.0.2.7', device: '/dev/nrmt0', drive: 0, read: 0 };
  const batch = 505 * 1024;
  const watch = async (page) => {
    await until(() => socket);
    const rates = [];
    for (let second = 0; second < 45; second++) {
      const written = Math.floor((Math.min(second, 33) * 200 * 1024) / batch) * batch;
      socket.send(
        JSON.stringify({ ...status, clock: second * 1000, jobs: [{ ...job, written, access: `at ${second}` }] }),
      );
      if (second % 3 === 2) rates.push(parseFloat(await row(page, `at ${second}`).locator('td').nth(4).innerText()));
    }
    t.deepEqual(
      rates.slice(4, 12).filter((rate) => !(rate > 185 && rate < 215)),
      [],
    );
    t.is(rates.at(-1), 0);
  };
  await withPage(t, server, watch, { prepare });
});
