import test from 'ava';
import { lastWordOf, pageAndAllBelow } from '../../dist/cli/help/page.js';
import { pageAskedFor } from '../../dist/cli/help/routing.js';
import { TAPEWIRE_PAGE } from '../../dist/cli/help/tapewire-page.js';
import { helpText } from '../../dist/cli/help/text.js';
import { RMT, RSH, succeed, tapewireWith, tempFolder } from '../support/programs.js';

const { ok, attempt } = tapewireWith({ env: { TAPEWIRE_DATA: tempFolder() } });

for (const page of pageAndAllBelow(TAPEWIRE_PAGE)) {
  const words = page.name.split(' ').slice(1);
  test(`"tapewire help ${words.join(' ')}" finds that command's page, with an example`, (t) => {
    t.is(pageAskedFor(['help', ...words]), page);
    t.regex(helpText(page), /Examples:\n +\S/);
  });
}

for (const command of ['tar', 'run', 'restore', 'tape load']) {
  test.serial(`"help ${command}" prints the same as "${command} --help"`, async (t) => {
    const text = await ok(`help ${command}`);
    t.true(text.startsWith(`Usage: tapewire ${command} `));
    t.is(await ok(`${command} --help`), text);
  });
}

for (const [line, name] of [
  ['help', 'tapewire'],
  ['-h', 'tapewire'],
  ['tape help', 'tapewire tape'],
  ['backup --level 0 -h', 'tapewire backup'],
  ['tape -f vault:/dev/nst0 load --help', 'tapewire tape load'],
  ['help mt status', 'tapewire mt'],
  ['restore --to /tmp/x help', undefined],
  ['tape create mon help', undefined],
]) {
  test(`"${line}" asks for ${name ? `the page of "${name}"` : 'no help'}`, (t) => {
    t.is(pageAskedFor(line.split(' '))?.name, name);
  });
}

test.serial('help on a command that does not exist fails, and lists those that do', async (t) => {
  const { status, stderr } = await attempt('help restor');
  t.is(status, 1);
  t.is(
    stderr,
    `tapewire: there is no command "tapewire restor"; choose one of ${TAPEWIRE_PAGE.subcommands.map(lastWordOf).join(', ')}\n`,
  );
});

for (const program of [RMT, RSH]) {
  test.serial(`${program.split('/').at(-1)} has help`, async (t) => {
    t.regex(await succeed(program, ['--help']), /^Usage: tapewire-r.*Options:.*Examples:/s);
  });
}
