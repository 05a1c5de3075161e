import test from 'ava';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createArchive } from 'tapewire';
import { backUp, restore, verify } from 'tapewire/backup';
import { startTestServer } from 'tapewire/testing';
import { tempFolder } from '../support/programs.js';

async function site(t) {
  const server = await startTestServer({ faults: { corruptWriteAfterBytes: '100K' } });
  t.teardown(() => server.stop());
  const folder = tempFolder();
  mkdirSync(join(folder, 'source'));
  writeFileSync(join(folder, 'source/file'), Buffer.alloc(300_000, 'text'));
  return { server, folder };
}

test.serial('verify and restore notice a byte of a backup that was changed in silence', async (t) => {
  const { server, folder } = await site(t);
  const plan = join(folder, 'plan.toml');
  writeFileSync(plan, `tape = "${server.address('/dev/nrmt0')}"\nfolders = ["source"]\ncatalog = "catalog"`);
  const options = { token: server.credentials.token, window: '1M' };
  await backUp(plan, options);
  const { problems } = await t.throwsAsync(verify(plan, options), { code: 'ERR_INCOMPLETE' });
  t.regex(problems[0].name, /source\/file$/);
  await t.throwsAsync(restore(plan, { ...options, to: join(folder, 'out') }), { code: 'ERR_INCOMPLETE' });
  t.true(existsSync(join(folder, 'out', folder, 'source')));
  t.false(existsSync(join(folder, 'out', folder, 'source/file')));
});

test.serial("an archive's verify notices a byte that was changed in silence", async (t) => {
  const { server, folder } = await site(t);
  const options = { ...server.credentials, cwd: folder, verify: true };
  await t.throwsAsync(createArchive(server.address(), ['source'], options), { code: 'ERR_VERIFY' });
});
