import { createArchive, openDevice } from 'tapewire';
import { filesOn } from '../../support/images.js';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { oncePerFile } from '../../support/once-per-file.js';
import { succeed, TAPEWIRE } from '../../support/programs.js';
import { bareSession } from '../../support/rough-link/session-wire.js';
import { serve } from '../../support/servers.js';
import { button, logIn, row, shows, tapeCard, withPage } from '../../support/status-page.js';
import { plainTree } from '../../support/trees.js';
import { stockSession } from '../../support/web-api.js';
import './page-controls.js';
import './page-link.js';
import './page-records.js';

const test = testWith('chromium');

const createMonday = ({ data }) => succeed(TAPEWIRE, ['tape', 'create', 'monday', '--capacity', '64M', '--data', data]);

/** Two archives and a cut one in one drive, one in the other, and a spare tape. It is also the scene of the manual's picture. */
const busyServer = oncePerFile(async (t) => {
  const server = await serve(t, ['--drives', '2', '--capacity', '64M']);
  await createMonday(server);
  const store = (drive, mebibytes, label) =>
    createArchive(`${server.urls.tcp}/dev/nrmt${drive}`, ['.'], {
      token: server.token,
      label,
      cwd: plainTree(1, mebibytes << 20),
    });
  await store(0, 14, 'home');
  await store(0, 3, 'mail');
  await store(1, 20, 'projects');
  const start = Buffer.concat(filesOn(server.image('tape1'))[0].slice(0, 100));
  const cut = await stockSession(server, 'O/dev/nrmt0\n1\n');
  await cut.ask(`W${start.length}\n`, start);
  await cut.end();
  return server;
});

async function takePicture(page) {
  await button(page, 'Files of tape0').click();
  await page.getByText('unfinished, unless').waitFor();
  await page.evaluate('scrollTo(0, 0)');
  await page.screenshot({ path: process.env.SCREENSHOT, fullPage: true });
}

test('the page says that a token is wrong, and then takes the right one', async (t) => {
  const server = await serveInProcess(t);
  const tryAgain = async (page) => {
    await shows(t, page.getByText('That token is wrong.'));
    await logIn(page, server.token);
    await shows(t, tapeCard(page, 'tape0'));
  };
  await withPage(t, server, tryAgain, { token: 'guess' });
});

test('the page shows the files of a tape', async (t) => {
  await withPage(t, await busyServer(), async (page) => {
    await shows(t, page.getByText('3 files'));
    t.is(await tapeCard(page, 'tape0').locator('.file').count(), 3);
  });
});

test('the page shows who is writing, and at what rate', async (t) => {
  const server = await busyServer();
  await withPage(t, server, async (page) => {
    const device = await openDevice(`${server.urls.tcp}/dev/nrmt1`, { token: server.token, access: 'write' });
    const writer = setInterval(() => device.write(Buffer.alloc(1 << 18)).catch(() => {}), 50);
    await shows(t, row(page, /rmt1.*token at 127.0.0.1, write.*MiB\/s/));
    if (process.env.SCREENSHOT) await takePicture(page);
    clearInterval(writer);
    await device.close();
  });
});

test('the Unload button empties a drive', async (t) => {
  await withPage(t, await serveInProcess(t), async (page) => {
    await row(page, 'rmt0').getByRole('button', { name: 'Unload' }).click();
    await shows(t, row(page, 'rmt0 empty'));
  });
});

test('the Load button puts a tape into the chosen drive', async (t) => {
  const server = await serveInProcess(t, { drives: 2 });
  await createMonday(server);
  await withPage(t, server, async (page) => {
    await tapeCard(page, 'monday').getByRole('combobox').selectOption('1');
    await tapeCard(page, 'monday').getByRole('button', { name: 'Load' }).click();
    await shows(t, row(page, 'rmt1 monday'));
  });
});

test('the Protect button keeps writers out', async (t) => {
  const server = await serveInProcess(t);
  await withPage(t, server, async (page) => {
    await tapeCard(page, 'tape0').getByRole('button', { name: 'Protect' }).click();
    await shows(t, tapeCard(page, 'tape0').getByText('write-protected'));
  });
  const writing = { token: server.token, access: 'write' };
  await t.throwsAsync(openDevice(`${server.urls.tcp}/dev/rmt0`, writing), { code: 'EROFS' });
});

const HARDWARE = {
  drives: ['/dev/st0', '/dev/tape/by-id/scsi-35000e11167ea2001-nst'].map((name) => ({ name, drive: null })),
  jobs: [{ user: 'web1', peer: '2001:db8::7', device: '/dev/st0', drive: null, access: 'write', written: 5e12 }],
  realDrives: [
    {
      names: ['/dev/st0', '/dev/tape/by-id/scsi-35000e11167ea2001-nst'],
      state: 'ready',
      checked: '2026-12-20T02:00:00Z',
      health: {},
      facts: [['room left', 'about 11.2 TiB of 16.4 TiB']],
      warnings: ['clean the drive now (TapeAlert 20)'],
    },
  ],
  library: {
    changer: '/dev/sg3',
    drives: [{ drive: 0, full: true, barcode: 'TW0001L9', device: '/dev/st0' }],
    slots: [
      { slot: 1, full: true, barcode: '<b>CLN001L1', cleaning: true },
      { slot: 2, full: false, mailSlot: true },
    ],
  },
};

/** The guest has the hardware but no browser, so its part of the status is put in on the way. */
async function showHardware(page) {
  await page.routeWebSocket(/live/, (socket) => {
    socket.connectToServer().onMessage((message) => {
      const status = JSON.parse(message);
      socket.send(JSON.stringify({ ...status, ...HARDWARE, drives: [...status.drives, ...HARDWARE.drives] }));
    });
  });
  await page.reload();
}

test('the page shows a real drive once, with its health and its slots, and fits a phone', async (t) => {
  await withPage(t, await busyServer(), async (page) => {
    await shows(t, tapeCard(page, 'tape0'));
    await page.setViewportSize({ width: 375, height: 800 });
    await showHardware(page);
    await shows(t, row(page, /st0.*TW0001L9.*web1/));
    for (const text of ['clean the drive now', '11.2 TiB', '<b>CLN001L1', 'mail slot 2']) {
      await shows(t, page.getByText(text));
    }
    t.is(await page.locator('#drives tr').count(), 3);
    t.is(await page.locator('html').evaluate((html) => html.scrollWidth), 375);
    const { height } = await page.getByRole('cell', { name: '/dev/rmt0', exact: true }).boundingBox();
    t.true(height < 30, 'a name is broken over lines');
  });
});

test('the page shows how full a drive buffer is, and how often the drive has stopped', async (t) => {
  const server = await serveInProcess(t, { driveBuffer: 10 << 20 });
  const drive = await openDevice(`${server.urls.tcp}/dev/nrmt0`, { token: server.token, access: 'write' });
  const write = async (mebibytes) => {
    for (let i = 0; i < mebibytes; i++) await drive.write(Buffer.alloc(1 << 20));
  };
  await withPage(t, server, async (page) => {
    await write(4);
    await shows(t, row(page, '3 MiB of 10 MiB buffered, 0 stops'));
    await write(5);
    await shows(t, row(page, '0 B of 10 MiB buffered, 1 stop'));
  });
  await drive.close();
});

test('the page says that a drive is held, and until when', async (t) => {
  const server = await serveInProcess(t);
  const session = await bareSession(server, server.token, 'O/dev/rmt0\n1\n');
  await withPage(t, server, async (page) => {
    await shows(t, row(page, /rmt0.*token at/));
    session.die();
    await shows(t, row(page, /rmt0.*The link is lost\. It is held for the client until \d/));
  });
});
