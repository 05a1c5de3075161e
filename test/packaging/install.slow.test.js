// The package as users get it. These tests need the npm registry.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { trustExtraCertificates } from '../support/folders.js';
import { blocksOf } from '../support/manual.js';
import { testWith } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { bash, ROOT, tempFolder } from '../support/programs.js';

trustExtraCertificates();

const QUIET = '--no-audit --no-fund --prefer-offline --loglevel=error';
// npm passes its own settings down to scripts, the checkout's prefix among them.
for (const name of Object.keys(process.env)) {
  if (/^npm_(config_(local_|global_)?prefix|package_|lifecycle_)/.test(name)) delete process.env[name];
}

const PROGRAM = `
import { createArchive, listArchive, type Member } from 'tapewire';
import { backUp } from 'tapewire/backup';
import { RequestDecoder } from 'tapewire/protocol';
import { startServer, type ServerOptions } from 'tapewire/server';
import { startTestServer, TapeServerContainer } from 'tapewire/testing';

// @ts-expect-error The types are real, not "any".
const wrong: ServerOptions = { drives: 'two' };
// @ts-expect-error A mistyped option is rejected.
const mistyped = () => createArchive('a.tar', ['.'], { cwd: '.', exlude: ['*.o'] });
// @ts-expect-error A level is a number.
const misleveled = () => backUp('plan.toml', { level: 'full' });
await using server = await startTestServer();
await createArchive(server.address(), ['package.json'], server.credentials);
const members: Member[] = [];
for await (const member of listArchive(server.address('/dev/rmt0', 'ssh'), server.credentials)) members.push(member);
const page = await fetch(server.urls.ws.replace('ws', 'http') + '/page.js');
const refusal = await new TapeServerContainer().start().catch((error: Error) => error.message.slice(0, 44));
console.log(members[0]?.name, page.status, typeof RequestDecoder, typeof startServer, refusal);
`;

const usePrograms = (bin) => `
  export PATH=${bin}:$PATH TAPEWIRE_SSH=${ROOT}/test/tools/local-shell
  echo data >file
  tapewire run --quiet tar -cf localhost:$PWD/a.tar file
  tar --rsh-command=${bin}/tapewire-rsh --rmt-command=tapewire-rmt -tf localhost:$PWD/a.tar
  tapewire dd if=a.tar of=a.tap status=none`;

/** A project that has the packed package as a dependency. */
const installedFromPack = oncePerFile(async () => {
  const cwd = tempFolder();
  writeFileSync(join(cwd, 'package.json'), '{"type":"module"}');
  writeFileSync(join(cwd, 'use.ts'), PROGRAM);
  await bash(`npm pack ${ROOT} --ignore-scripts ${QUIET}; npm install ./tapewire-*.tgz --ignore-scripts ${QUIET}`, {
    cwd,
  });
  return cwd;
});

testWith('npm', 'tar')('from npm pack, the three programs work', async (t) => {
  const cwd = await installedFromPack();
  t.is(await bash(usePrograms(`${cwd}/node_modules/.bin`), { cwd }), 'file\n');
});

testWith('npm', 'tar')('from npm pack, every entry point works and has its types', async (t) => {
  const cwd = await installedFromPack();
  const output = await bash(
    `${ROOT}/node_modules/.bin/tsc --strict --module nodenext --target es2022 use.ts; node use.js`,
    { cwd },
  );
  t.is(output, 'package.json 200 function function TapeServerContainer needs the testcontainers\n');
});

/** The prefix of a global install, made with the manual's commands. */
const installedFromGit = oncePerFile(async () => {
  const repository = tempFolder();
  const cwd = tempFolder();
  await bash(
    `tar -c -C ${ROOT} --exclude=./{.git,node_modules,dist} . | tar -x; git init -q; git add -A; git -c user.name=test -c user.email=test@localhost commit -qm test`,
    { cwd: repository },
  );
  const example = blocksOf('docs/install.md', 'sh').find((block) => block.includes('GIT-URL'));
  const env = {
    npm_config_prefix: cwd,
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    // As on a machine with no compiler, where ssh2 has to do without its native parts.
    CC: 'false',
    CXX: 'false',
  };
  await bash(example.replace('GIT-URL', `git+file://${repository}`), { cwd, env });
  return cwd;
});
const testWithGit = testWith('npm', 'git', 'tar');

testWithGit('from a git URL, the three programs work', async (t) => {
  const cwd = await installedFromGit();
  t.is(await bash(usePrograms(`${cwd}/bin`), { cwd }), 'file\n');
});

testWithGit('from a git URL, the dependencies and the whole AWS SDK have their locked versions', async (t) => {
  const root = join(await installedFromGit(), 'lib/node_modules/tapewire');
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));
  const found = await bash(
    "find node_modules -regex '.*node_modules/\\(@[^/]*/\\)?[^/]*/package.json' -printf '%h\\n'",
    {
      cwd: root,
    },
  );
  const folders = found.trim().split('\n');
  const direct = Object.keys(packages[''].dependencies).filter((name) => name !== '@types/node');
  const ofSdk = folders.filter((folder) => /\/@(aws|smithy)/.test(folder));
  for (const folder of [...direct.map((name) => `node_modules/${name}`), ...ofSdk]) {
    t.is(
      JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8')).version,
      packages[folder]?.version,
      folder,
    );
  }
  t.false(folders.includes('node_modules/typescript'));
});

testWithGit('from a git URL, every entry point loads', async (t) => {
  const cwd = await installedFromGit();
  t.is(
    await bash(
      `node -e 'Promise.all(["", "/protocol", "/server", "/testing"].map((entry) => import("tapewire" + entry))).then(({ length }) => console.log(length))'`,
      { cwd: `${cwd}/lib` },
    ),
    '4\n',
  );
});
