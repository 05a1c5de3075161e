// What the page says of jobs and of files. These tests share the browser of status-page.slow.test.js.
import { createArchive, openDevice } from 'tapewire';
import { DriveLink } from '../../../dist/client/drive-link.js';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { RMT } from '../../support/programs.js';
import { button, row, shows, tapeCard, withPage } from '../../support/status-page.js';
import { plainTree } from '../../support/trees.js';
import { stockSession } from '../../support/web-api.js';
import { rawProgram } from '../../support/wire.js';

const test = testWith('chromium');
const OPEN = 'O/dev/nrmt0\n1\n';
const KIBIBYTE = `W1024\n${'x'.repeat(1024)}`;

test("the page shows how transfers ended and a tape's files, with users' text as text", async (t) => {
  const server = await serveInProcess(t);
  const options = { token: server.token, cwd: plainTree(1), label: '<b>monday' };
  await createArchive(`${server.urls.tcp}/dev/nrmt0`, ['.'], options);
  await (await stockSession(server, 'O/<i>nowhere\n1\n', OPEN, KIBIBYTE)).end();
  await withPage(t, server, async (page) => {
    const recent = page.locator('#recent tbody tr');
    await shows(t, recent.first());
    const [unclosed, refused, good] = await recent.allInnerTexts();
    t.regex(unclosed, /20\d\d.*token at 127.0.0.1.*nrmt0.*1 KiB written.*not closed: the client left/s);
    t.regex(refused, /<i>nowhere.*refused: that path is not exported/s);
    t.regex(good, /KiB written\s+closed$/);

    await button(page, 'Files of tape0').click();
    const files = tapeCard(page, 'tape0');
    await shows(t, files.getByRole('row', { name: /^File 0 <b>monday .*20\d\d.* complete$/ }));
    const writer = await stockSession(server, OPEN, KIBIBYTE);
    await shows(t, files.getByRole('row', { name: 'File 2 data, no label 1 KiB being written' }));
    for (const request of ['I5\n1\n', KIBIBYTE]) await writer.ask(request);
    await shows(t, files.getByRole('row', { name: 'File 3 data, no label 1 KiB being written' }));
  });
});

test("a job's total goes on from one open to the next, and its wait for a tape is shown", async (t) => {
  const server = await serveInProcess(t);
  const turn = (flag) => `O/dev/nrmt0\n1 O_WRONLY|O_TURN|${flag}\n`;
  const job = await stockSession(server, turn('O_SOLE'), OPEN, KIBIBYTE, 'C\n', OPEN, KIBIBYTE);
  await withPage(t, server, async (page) => {
    await shows(t, row(page, /token at.* 2 KiB written/));
    for (const request of ['C\n', turn('O_SOLEWRITER')]) await job.ask(request);
    await shows(t, row(page, /token at.*Waiting for a tape 2 KiB written/));
    await button(page, 'Unload tape0 from /dev/rmt0').click();
    await shows(t, row(page, /rmt0 empty token at/));
  });
});

test('the page shows a drive that a local program has open, or for which it waits for a tape', async (t) => {
  const server = await serveInProcess(t, { drives: 2 });
  const local = { dataFolder: server.data };
  const device = await openDevice('/dev/nrmt0', local);
  const job = new DriveLink('/dev/nrmt1', local);
  await job.takeTurn('writers');
  await withPage(t, server, async (page) => {
    await shows(t, row(page, /rmt0 tape0 a local program/));
    await shows(t, row(page, /rmt1 tape1 a local program Waiting for a tape/));
    await Promise.all([device.close(), job.close()]);
    await shows(t, row(page, 'rmt0 tape0 idle'));
  });
});

test('after its writer is killed, a tape is marked as unfinished, and can be protected', async (t) => {
  const server = await serveInProcess(t);
  const writer = rawProgram(RMT, ['--data', server.data]);
  t.teardown(() => writer.child.kill());
  for (const request of [OPEN, KIBIBYTE]) await writer.ask(request);
  await withPage(t, server, async (page) => {
    const card = tapeCard(page, 'tape0');
    await shows(t, card.getByText('being written'));
    writer.child.kill('SIGKILL');
    await shows(t, card.getByText('The last file is unfinished.'));
    await button(page, 'Protect tape0').click();
    await shows(t, card.getByText('in /dev/rmt0, write-protected'));
    await button(page, 'Files of tape0').click();
    await shows(t, card.getByRole('row', { name: /File 0.*unfinished: its writer did not close it/ }));
  });
});
