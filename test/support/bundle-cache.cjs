// Keeps the bytecode of the programs' bundles between starts. Node's own cache lacks every function that is compiled on
// its first call, and Node 20 has none. Each command has its own file, written at the end of its first success.
const { mkdirSync, readFileSync, renameSync, statSync, writeFileSync } = require('node:fs');
const { basename, join } = require('node:path');
const { Script } = require('node:vm');

const FOLDER = process.env.BUNDLE_CACHE ?? join(__dirname, '../../node_modules/.cache/bundles');

/** The cache is only a help, so a process that may not read or write it does without. */
function ifPossible(action) {
  try {
    return action();
  } catch (error) {
    if (!error.syscall) throw error;
    return undefined;
  }
}

function store(paths, bytes) {
  const draft = join(FOLDER, `draft-${process.pid}-${process.hrtime.bigint()}`);
  mkdirSync(FOLDER, { recursive: true });
  for (const path of paths) {
    writeFileSync(draft, bytes);
    renameSync(draft, path);
  }
}

/** `main` runs the bundle, and `save` stores what has been compiled by then, unless the command has its file. */
function compileBundle(bundle, command = '') {
  // V8 compares only the length of the source, so the name must tell the builds apart.
  const { ctimeMs, size } = statSync(bundle);
  const common = join(FOLDER, `${basename(bundle)}-${ctimeMs}-${size}-${process.version}`);
  const own = /^[a-z]+$/.test(command) && basename(bundle) === 'main.cjs' ? `${common}-${command}` : common;
  const ownCode = ifPossible(() => readFileSync(own));
  const cachedData = ownCode ?? ifPossible(() => readFileSync(common));

  // A script has no `import()` of its own. esbuild writes only ASCII, which is quickest to read as Latin-1.
  const source = readFileSync(bundle, 'latin1').replaceAll(' import("', ' importModule("');
  const wrapped = `(importModule) => function (require, __filename, setTimeout, setInterval) {${source}\n}`;
  const script = new Script(wrapped, { filename: bundle, cachedData });
  const absent = new Set();
  if (!ownCode) absent.add(own);
  if (!cachedData) absent.add(common);
  return {
    main: script.runInThisContext()((name) => import(name)),
    save() {
      if (absent.size > 0) ifPossible(() => store(absent, script.createCachedData()));
      absent.clear();
    },
  };
}

module.exports = { compileBundle };
