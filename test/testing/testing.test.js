import test from 'ava';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startTestServer } from 'tapewire/testing';
import { filesOn, MARK, record } from '../support/images.js';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, run, succeed, TAPEWIRE, tempFolder } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { testServerContract } from '../support/test-server-contract.js';

testWith('tar')('the in-process test server', async (t) => {
  const server = await startTestServer({ capacity: '100K' });
  await t.notThrowsAsync(testServerContract(server).finally(() => server.stop()));
});

test.serial('an ordinary server takes no faults', async (t) => {
  const { urls, token } = await serve(t);
  const request = { method: 'POST', headers: { Authorization: `Bearer ${token}` }, body: '{"failClose":true}' };
  t.is((await fetch(`${urls.ws.replace('ws', 'http')}/api/faults`, request)).status, 404);
});

test.serial('check neither moves nor writes the tape, even by its rewinding name, unless asked to', async (t) => {
  const server = await serve(t);
  const image = Buffer.concat([record('a'), record('b'), MARK]);
  writeFileSync(server.image(), image);
  const tapewire = (line) => succeed(TAPEWIRE, line.split(' '), { env: server.env() });
  await tapewire('mt -f h:/dev/nrmt0 fsr');
  t.regex(
    await tapewire('check h:/dev/rmt0'),
    /^login +works.*\nserver +Tapewire.*\ndialect +linux\nround trip .* ms\n.*block number +1\n.*advice .*rewinds/s,
  );
  t.is(await tapewire('mt -f h:/dev/nrmt0 tell'), 'At block 1.\n');
  t.deepEqual(readFileSync(server.image()), image);
  t.regex(await tapewire('check --write h:/dev/rmt0'), /write test +4 MiB written and read back/);
  t.is(await tapewire('mt -f h:/dev/nrmt0 tell'), 'At block 0.\n');
  t.deepEqual(
    filesOn(server.image()).map(({ length }) => length),
    [2, 64, 0],
  );
});

testWith('rmt-tar')('check names a stock server, and keeps away from what it cannot open safely', async (t) => {
  const file = join(tempFolder(), 'f');
  const check = (...words) =>
    run(TAPEWIRE, ['check', `--rsh-command=${LOCAL_SHELL}`, '--rmt-command=rmt-tar', ...words]);
  t.regex(
    (await check('--write', `h:${file}`)).stdout,
    /server +GNU rmt.*written and read back.*advice +install Tapewire/s,
  );
  t.regex((await check('--write', `h:${file}`)).stderr, /would overwrite this file/);
  t.regex((await check('h:/dev/tape')).stderr, /might rewind/);
});
