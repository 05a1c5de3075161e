import { PROGRAM_PAGES } from '../../dist/cli/help/programs.js';
import { pageAndAllBelow, spellingOf } from '../../dist/cli/help/page.js';
import { manPages } from '../../dist/packaging/man-pages.js';
import { testWith } from '../support/needs.js';
import { run, tempFile } from '../support/programs.js';

const squeezed = (text) => text.replace(/\s+/g, ' ');
const helpPages = PROGRAM_PAGES.flatMap(pageAndAllBelow);

for (const { name, section, source } of manPages(PROGRAM_PAGES, '1.2.3', new Date(0))) {
  testWith('man')(
    `man shows ${name}(${section}) with no warning, and with each option and example as typed`,
    async (t) => {
      const file = tempFile(`${name}.${section}`, source);
      const { status, stdout, stderr } = await run('man', ['--warnings=w', '-l', file], { env: { MANWIDTH: '300' } });
      t.deepEqual({ status, stderr }, { status: 0, stderr: '' });
      const own = helpPages.find((page) => page.name.replaceAll(' ', '-') === name);
      const covered = PROGRAM_PAGES.includes(own) ? [own] : pageAndAllBelow(own);
      const options = covered.flatMap(({ groups }) => groups).flatMap((group) => group.options);
      const expected = [
        ...options.flatMap(({ forms, text }) => [...forms.map(spellingOf), text]),
        ...covered.flatMap(({ examples }) => examples.flat()),
      ];
      t.deepEqual(
        expected.filter((text) => !squeezed(stdout).includes(text)),
        [],
      );
    },
  );
}
