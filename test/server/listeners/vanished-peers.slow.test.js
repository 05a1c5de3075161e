import { join } from 'node:path';
import { missing, testUnless } from '../../support/needs.js';
import { ROOT, run, succeed, tempFolder } from '../../support/programs.js';

async function namespaceObstacle() {
  const { status } = await run('unshare', ['-rn', 'true']);
  return status === 0 ? undefined : 'needs network namespaces';
}

const test = testUnless(missing('unshare', 'ip') ?? (await namespaceObstacle()));

test('a vanished peer frees its drive, and a quiet one keeps it', async (t) => {
  const scenario = join(ROOT, 'test/support/vanish.js');
  const output = await succeed('unshare', ['-rn', process.execPath, scenario, tempFolder()]);
  t.is(output, 'quiet: 0 closed\nvanished: connection lost, connection lost\n');
});
