import test from 'ava';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { MARK, record, textsOn } from '../support/images.js';
import { testWith } from '../support/needs.js';
import { bash, RSH, run, succeed, TAPEWIRE, tempFolder } from '../support/programs.js';
import { serve } from '../support/servers.js';
import { describeTree, plainTree } from '../support/trees.js';

async function workshop(t, flags) {
  const server = await serve(t, flags);
  const env = { ...server.env(), TAPEWIRE_DATA: server.data, TAPE: 'localhost:/dev/nrmt0' };
  const ok = (line) => succeed(TAPEWIRE, line.split(' '), { env });
  const attempt = (line) => run(TAPEWIRE, line.split(' '), { env });
  return { server, env, ok, attempt, json: async (line) => JSON.parse(await ok(`${line} --json`)) };
}

test.serial('mt moves the tape, and tells usage from failure', async (t) => {
  const { server, ok, attempt, json } = await workshop(t);
  writeFileSync(server.image(), Buffer.concat([record('a'), record('b'), MARK, record('c'), MARK]));
  // prettier-ignore
  const blockAfter = [
    ['fsr', 1], ['fsf', 3], ['bsf', 2], ['bsr 2', 0], ['eom', 5], ['eof 2', 7], ['asf 1', 3], ['fsfm 1', 4], ['bsfm', 3],
    ['seek 5', 5], ['erase', 5], ['REWIND', 0], ['eod', 5], ['retension', 0],
  ];
  for (const [line, block] of blockAfter) {
    await ok(`mt ${line}`);
    t.deepEqual(await json('mt tell'), { block }, line);
  }
  await ok('mt setblk 1k');
  t.like(await json('mt -f /dev/nrmt0 status'), {
    fileNumber: 0,
    blockSize: 1024,
    flags: ['BOT', 'ONLINE', 'IM_REP_EN'],
  });
  await ok('mt eject');
  t.regex(await ok('mt -f localhost:/dev/rmt0 status'), /^state +no tape/);
  t.like(await attempt('mt rewind'), { status: 2 });
  await ok('mt load');
  t.like(await attempt('mt fsf 9'), {
    status: 2,
    stderr:
      'tapewire: localhost:/dev/nrmt0: fsf failed: the head reached the end of the data first; use a smaller count\n',
  });
  for (const line of ['mt', 'mt spin', 'mt fsf two', 'mt seek', 'mt weof 99999999', 'mt constructor'])
    t.is((await attempt(line)).status, 1, line);
  t.regex((await run(TAPEWIRE, ['mt', 'status'])).stderr, /name a drive with -f, or set TAPE/);
  const missing = join(tempFolder(), 'typo');
  t.is((await attempt(`mt -f ${missing} weof`)).status, 2);
  t.false(existsSync(missing));
});

testWith('tar')('tape map shows records, sizes and labels, and puts the head back', async (t) => {
  const { env, ok, json } = await workshop(t);
  const tar = `tar --rsh-command=${RSH} -C ${plainTree(1, 1000)}`;
  await bash(
    `${tar} -c -V $'mon\\e[2J' empty; ${TAPEWIRE} mt weof; ${tar} -c -b 2048 empty; ${tar} -c -b1 -H pax -V tue --pax-option delete=*time empty`,
    { env },
  );
  await ok('mt asf 3');
  await ok('mt fsr 2');
  const rows = (await json('tape map')).map(({ records, recordSize, label }) => [records, recordSize, label]);
  t.deepEqual(rows.slice(0, 3), [
    [1, 10240, 'mon\x1b[2J'],
    [0, 0, undefined],
    [1, 1 << 20, undefined],
  ]);
  t.deepEqual(rows[3].slice(1), [512, 'tue']);
  await ok('tape map localhost:/dev/rmt0');
  t.like(await json('mt status'), { fileNumber: 3, blockNumber: 2 });
  t.regex(await ok('tape map tape0'), /^FILE +RECORDS +RECORD SIZE +LABEL\n0 +1 +10240 +mon\\033\[2J\n/);
});

test.serial('tapes are made, loaded, protected and deleted while the server runs', async (t) => {
  const { server, ok, attempt, json } = await workshop(t, ['--drives', '2']);
  await ok('tape create mon tue --capacity 1M');
  await ok('tape load mon tue --drive /dev/nrmt0');
  await ok('tape protect mon');
  t.like(await json('tape list'), [
    { name: 'mon', drive: 0, loaded: true, writeProtected: true, capacity: 1 << 20 },
    { name: 'tape0', drive: null },
  ]);
  const refusals = [
    ['mt weof', /write-protected/],
    ['tape create mon', /exists already/],
    ['tape create ../up', /cannot name a tape/],
    ['tape load tue --drive 1', /is in drive 0/],
    ['tape load wed', /no tape "wed"/],
    ['tape load tape0 --drive 7', /no drive 7/],
    ['tape delete tue', /drive 0/],
    ['tape delete mon', /protected|drive 0/],
  ];
  for (const [line, message] of refusals) t.regex((await attempt(line)).stderr, message);
  await ok('tape unprotect mon');
  await ok('mt weof');
  for (const line of ['mt offline', 'mt offline']) await ok(line);
  t.regex((await attempt('mt load')).stderr, /no tape to load/);
  await ok('tape unload');
  await ok('tape delete mon tue');
  t.false(existsSync(server.image('mon')));
  t.regex(await ok('tape list'), /^TAPE .*\ntape0 .*\ntape1 .*\n$/);
});

test.serial('an append-only tape takes writes only at the end of its data', async (t) => {
  const { server, ok } = await workshop(t);
  writeFileSync(server.image(), Buffer.concat([record('old'), MARK]));
  await ok('tape protect tape0 --append-only');
  const device = await openDevice(`${server.urls.tcp}/dev/nrmt0`, { access: 'read-write', token: server.token });
  for (let item = 0; item < 2; item++) {
    await device.operate('seek', item);
    for (const change of [device.write(Buffer.from('x')), device.operate('weof'), device.operate('erase')])
      await t.throwsAsync(change, { code: 'EACCES', message: /append-only/ });
  }
  await device.operate('eod');
  await device.write(Buffer.from('new'));
  await device.close();
  t.deepEqual(textsOn(server.image()), [['old'], ['new'], []]);
});

testWith(
  'tar',
  'cpio',
  'python3',
)('tar -M and cpio span a stack of tapes unattended', async (t) => {
  const { server, env, ok } = await workshop(t);
  const source = plainTree(2);
  const tar = `tar --rsh-command=${RSH} -M -F '${TAPEWIRE} mt offline'`;
  // cpio unloads the tape itself, then wants a return from a terminal.
  const onTerminal = `python3 -c 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(["bash", "-c", sys.argv[1]])))'`;
  const cpio = (line) => `printf '\\n\\n\\n\\n' | ${onTerminal} "${line} -B --rsh-command=${RSH} -F $TAPE"`;
  await ok('tape create a b c d --capacity 100K');
  for (const [write, read] of [
    [`${tar} -c .`, `${tar} -x`],
    [cpio('find . | cpio -o -H newc'), cpio('cpio -id')],
  ]) {
    const target = tempFolder();
    for (const [line, cwd] of [
      [write, source],
      [read, target],
    ]) {
      await ok('tape load a b c d');
      await bash(line, { env, cwd });
    }
    t.true(readFileSync(server.image('c')).length > 0);
    t.deepEqual(describeTree(target), describeTree(source));
  }
});
