import test from 'ava';
import { serveInProcess } from '../../support/in-process.js';
import { testWith } from '../../support/needs.js';
import { bash, tapewireWith, tempFolder, tempPath } from '../../support/programs.js';
import { serve } from '../../support/servers.js';

const attemptToServe = (flags) => tapewireWith({}).attempt(`serve --data ${tempFolder()} ${flags}`);

async function refusesInOneLine(t, flags, message) {
  const { status, stderr } = await attemptToServe(flags);
  t.not(status, 0);
  t.regex(stderr, message);
  t.regex(stderr, /^tapewire: .*\n$/);
}

const BAD_FLAGS = [
  ['--capacity lots', /--capacity takes a size/],
  ['--drives -1', /--drives takes a whole number/],
  ['--tcp nowhere', /tcp takes HOST:PORT/],
  ['--files /no/such', /cannot export the folder \/no\/such/],
  ['--dialect vms', /no dialect "vms"/],
  ['--bogus', /has no option --bogus/],
];

for (const [flags, message] of BAD_FLAGS) {
  test.serial(`"${flags}" is named, with no stack trace`, (t) => refusesInOneLine(t, flags, message));
}

test.serial('a port that is in use is named, with no stack trace', async (t) => {
  const { port } = await serveInProcess(t);
  await refusesInOneLine(t, `--tcp 127.0.0.1:${port('tcp')}`, /address already in use; choose another/);
});

for (const flags of ['--tcp 0.0.0.0:0', '--http [::]:0', '--ssh 0.0.0.0:0 --no-auth']) {
  test.serial(`"${flags}" is open to others, so it needs --insecure`, async (t) => {
    const { status, stderr } = await attemptToServe(flags);
    t.is(status, 1);
    t.regex(stderr, /or pass --insecure/);
  });
}

testWith('tar')('the lines that the server prints work when pasted, and never overwrite a tape', async (t) => {
  const data = tempPath("it's here");
  for (const outcome of [/restored whole\n$/, /^FILE .*\n0 +1 +10240 +\(a tar archive, GNU\)\n$/]) {
    const server = await serve(t, [], { data });
    const [, lines] = await server.waitFor(/another terminal:\n\n(.*?)\n\n/s);
    t.regex(await bash(lines, { cwd: tempFolder(), env: { TMPDIR: tempFolder() } }), outcome);
    await server.stop();
  }
});
