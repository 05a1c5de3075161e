// koffi looks functions up while the program runs, so no linker would notice one that an older glibc lacks.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { glibcSymbolsOf, isNewerThanNodeNeeds } from '../support/glibc.js';
import { missing, testUnless } from '../support/needs.js';
import { ROOT } from '../support/programs.js';

const libc = process.report.getReport().sharedObjects.find((path) => path.endsWith('/libc.so.6'));
/** A C prototype in a string, such as 'int flock(int, int)'. */
const PROTOTYPE = /['`](?:int|int64|long|void|size_t|const char) \*?(?:\$\{prefix\})?(\w+)\(/g;

function boundFunctions() {
  const files = readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((name) => name.endsWith('.js'));
  const sources = files.map((name) => readFileSync(join(ROOT, 'dist', name), 'utf8'));
  return new Set(sources.flatMap((source) => [...source.matchAll(PROTOTYPE)].map(([, name]) => name)));
}

testUnless(missing('objdump') ?? (libc ? undefined : 'needs glibc'))(
  'every function that is bound exists in the oldest glibc that Node runs on',
  async (t) => {
    const symbols = await glibcSymbolsOf(libc);
    const oldNames = new Set(symbols.filter(({ minor }) => !isNewerThanNodeNeeds(minor)).map(({ name }) => name));
    const bound = boundFunctions();
    for (const name of ['syscall', 'statx', 'regcomp', 'getpwuid', 'listxattr']) t.true(bound.has(name), name);
    t.deepEqual(
      [...bound].filter((name) => !oldNames.has(name) && !name.startsWith('ZSTD_')),
      [],
    );
  },
);
