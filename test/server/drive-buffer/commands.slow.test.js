// The drive buffer as users meet it.
import test from 'ava';
import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDevice } from 'tapewire';
import { recordCountsOn } from '../../support/images.js';
import { workshop } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { LOCAL_SHELL, RMT, RSH, run, tapewire, tempFolder } from '../../support/programs.js';
import { serve } from '../../support/servers.js';
import { describeTree, plainTree } from '../../support/trees.js';
import { rawProgram, rawTcp } from '../../support/wire.js';

const MIB = 2 ** 20;
const SUMMARY = /; the drive buffer of 2 MiB was up to \d+% full, with \d+ stops?\n$/;
const source = plainTree(1, 7 * MIB);

for (const tar of ['tapewire tar', 'tapewire run tar']) {
  testWith('tar')(`${tar} -M meets each end of a tape where it does without a buffer`, async (t) => {
    const fullVolumes = async (driveBuffer) => {
      const { server, sh } = await workshop(t, { driveBuffer });
      const target = tempFolder();
      const spanning = `-M -F 'tapewire mt offline'`;
      await sh(`tapewire tape create a b c --capacity 2500K
        tapewire tape load a b c; ${tar} -c ${spanning} -C ${source} .
        tapewire tape load a b c; ${tar} -x ${spanning} -C ${target}`);
      t.deepEqual(describeTree(target), describeTree(source));
      return ['a', 'b'].map((name) => recordCountsOn(server.image(name)));
    };
    t.deepEqual(await fullVolumes(2 * MIB), await fullVolumes(0));
  });
}

test.serial('a backup spans tapes through the buffer, says so, and restores', async (t) => {
  const { sh } = await workshop(t, { driveBuffer: 2 * MIB });
  const folder = tempFolder();
  const plan = `tape = "localhost:/dev/nrmt0"\nfolders = ["${source}"]\ncatalog = "c"\n`;
  writeFileSync(join(folder, 'plan.toml'), plan);
  const said = await sh(
    `tapewire tape create t1 t2 t3 --capacity 3M >&2; tapewire tape load t1 t2 t3 >&2
     tapewire backup --plan plan.toml --level 0; tapewire restore --plan plan.toml --to out >&2`,
    folder,
  );
  t.regex(said, /on t1 .*t2/);
  t.regex(said, SUMMARY);
  t.deepEqual(describeTree(join(folder, 'out', source)), describeTree(source));
});

testWith('tar')('the last lines of run, tar and dd show the fill and the stops of tapewire-rmt', async (t) => {
  const { env } = await workshop(t);
  const overSsh = { ...env, TAPEWIRE_SERVER: '', TAPEWIRE_SSH: LOCAL_SHELL, TAPEWIRE_RMT: `${RMT} --drive-buffer 2M` };
  const drive = 'localhost:/dev/rmt0';
  for (const line of [`run -v tar -cf ${drive} .`, `tar -d --totals -f ${drive}`, `dd if=big.bin of=${drive}`]) {
    const { status, stderr } = await tapewire(line.split(' '), { env: overSsh, cwd: source });
    t.is(status, 0);
    t.regex(stderr, SUMMARY);
  }
});

test.serial(
  'the writes of a stock client are on the tape when they are answered, also through tapewire-rsh',
  async (t) => {
    const { server, env } = await workshop(t, { driveBuffer: 2 * MIB });
    const direct = rawTcp(server.port('tcp'));
    await direct.ask(`T${server.token}\n`);
    for (const client of [direct, rawProgram(RSH, ['localhost'], { env: { ...process.env, ...env } })]) {
      await client.ask('O/dev/rmt0\n1 O_WRONLY\n');
      for (let i = 0; i < 10; i++) await client.ask('W100\n', Buffer.alloc(100));
      t.is(statSync(server.image()).size, 10 * 108);
      await client.ask('C\n');
      await client.end();
    }
  },
);

test.serial('a client whose server dies is told that what had arrived may not be on the tape', async (t) => {
  const server = await serve(t, ['--drive-buffer', '2M'], { listeners: ['tcp'] });
  const drive = await openDevice(`${server.urls.tcp}/dev/rmt0`, { token: server.token, access: 'write' });
  for (let i = 0; i < 3; i++) await drive.write(Buffer.alloc(100));
  await server.stop('SIGKILL');
  await t.throwsAsync(drive.close(), { code: 'ERR_CONNECTION_LOST', message: /up to 2 MiB of what had arrived/ });
});

for (const [size, cause] of [
  ['2', /such as 2G; 2 bytes are too few/],
  ['900T', /does not fit in this machine's memory; use .* at most/],
  ['-1', /^tapewire-rmt: Option '--drive-buffer' argument is ambiguous; see/],
  ['lots', /takes a size/],
]) {
  test(`a drive buffer of "${size}" is refused with its cause`, async (t) => {
    const { status, stderr } = await run(RMT, ['--drive-buffer', size]);
    t.is(status, 1);
    t.regex(stderr, cause);
  });
}
