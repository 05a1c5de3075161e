// Nothing leads out of an export.
import test from 'ava';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { oncePerFile } from '../../support/once-per-file.js';
import { tempFolder } from '../../support/programs.js';
import { serve } from '../../support/servers.js';
import { rawTcp } from '../../support/wire.js';

const root = tempFolder();
const shared = join(root, 'shared');

/** It exports the folder `shared`, which holds its own data folder, and the file `single`. */
const sharedServer = oncePerFile((t) => {
  mkdirSync(`${shared}-not`);
  mkdirSync(shared);
  writeFileSync(join(root, 'secret'), 'secret');
  writeFileSync(join(root, 'single'), 'single');
  writeFileSync(join(shared, 'inside'), 'inside');
  const links = { up: root, out: '../secret', dangling: '../made', in: 'inside' };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(shared, name));
  return serve(t, ['--no-auth', '--files', shared, '--device', join(root, 'single')], { data: join(shared, 'data') });
});

async function connect(t) {
  const server = await sharedServer();
  const client = rawTcp(server.port('tcp'));
  t.teardown(client.end);
  return client;
}

const FORBIDDEN = [
  `${shared}/../secret`,
  `${shared}/up/secret`,
  `${shared}/up/made`,
  `${shared}/out`,
  `${shared}/dangling`,
  `${shared}/gone/../../made`,
  `${shared}/../shared-not/made`,
  `${shared}/data/token`,
  `${shared}/data/tapes/tape0.tap`,
  `${root}/secret`,
  `${root}/made`,
  'inside',
  '',
  '/dev/null',
  '/dev/nst0',
];
const CREATE_AND_TRUNCATE = 578;

for (const name of FORBIDDEN) {
  test.serial(`"${name.replace(root, 'ROOT')}" is refused, and nothing outside changes`, async (t) => {
    const client = await connect(t);
    t.like(await client.ask(`O${name}\n${CREATE_AND_TRUNCATE}\n`), { errno: 13 });
    t.is(readFileSync(join(root, 'secret'), 'utf8'), 'secret');
    t.false(existsSync(join(root, 'made')));
  });
}

test.serial('a virtual drive that the server lacks does not exist', async (t) => {
  const client = await connect(t);
  t.like(await client.ask('O/dev/rmt1\n0\n'), { errno: 2 });
});

const ALLOWED = [
  ['a link that stays within the export', `${shared}/in`, 'inside'],
  ['a file that is exported as a device', `${root}/single`, 'single'],
];

for (const [what, name, content] of ALLOWED) {
  test.serial(`${what} can be read`, async (t) => {
    const client = await connect(t);
    await client.ask(`O${name}\n0\n`);
    const { data } = await client.ask('R99\n');
    t.is(String(data), content);
  });
}
