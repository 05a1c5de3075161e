// GNU tar and mt alone restore a backup, by the manual's own recipe.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { backupSite } from '../support/backup-site.js';
import { testAsRoot } from '../support/local-site.js';
import { bash, ROOT, RSH, tempFolder } from '../support/programs.js';
import { exactly } from '../support/trees.js';

const ATTRIBUTES = "find . | sort | tr '\\n' '\\0' | xargs -0 getfattr -h -d -m - -e hex";

function recipe(target) {
  const manual = readFileSync(join(ROOT, 'docs/bad-day.md'), 'utf8');
  const [, commands] = /^export TAPE=\/dev\/nst0\n(.*?)^```/ms.exec(manual);
  const stock = `mt() { mt-gnu --rsh-command=${RSH} "$@"; }; tar() { command tar --rsh-command=${RSH} "$@"; }`;
  return `${stock}; set +o pipefail\n${commands.replaceAll('/mnt/new', target)}`;
}

testAsRoot(
  'tar',
  'mt-gnu',
  'setfacl',
  'setcap',
  'getfattr',
)('the recipe gives the latest level, with its ACLs, capabilities and attributes', async (t) => {
  const { source, env, ok } = await backupSite(t);
  const change = (script) => bash(script, { cwd: source });
  await change('setfacl -m u:1234:r big.bin; setcap cap_net_raw+ep empty; setfattr -n user.note -v 1 docs');
  await change('setfacl -d -m u:1234:rwx docs; ln big.bin hard');
  await ok('backup --level 0');
  await change('rm -r docs/deep; echo new >added; setfacl -m g:4321:w added');
  await ok('backup --level 1');
  const target = tempFolder();
  await bash(recipe(target), { env: { ...env, TAPE: 'localhost:/dev/nrmt0' } });
  t.deepEqual(exactly(target + source), exactly(source));
  t.is(await bash(ATTRIBUTES, { cwd: target + source }), await bash(ATTRIBUTES, { cwd: source }));
});
