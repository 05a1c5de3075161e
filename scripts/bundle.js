import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

const PROGRAMS = ['main', 'rmt', 'rsh'];
/** As deep as shared/system/folders.js, which finds the package's root from its own place. */
const BUNDLES = 'dist/cli/bundle';
const YARGS_FILE = /\/node_modules\/(yargs|yargs-parser|y18n|escalade)\/(?!.*node_modules)/;
const YARGS_SHIM = '../../../node_modules/yargs/lib/platform-shims/esm.mjs';

/**
 * yargs lays out a help page for every command that it runs, and loads Unicode tables for that. Ours come from
 * cli/help/, so its layout packages are left out.
 */
const WITHOUT_HELP_LAYOUT = {
  cliui: "export default () => ({ div() {}, span() {}, resetOutput() {}, toString: () => '' });",
  'string-width': 'export default (text) => text.length;',
};

/**
 * All other packages stay outside the bundle. These are ES modules only: the bundle cannot require the default export
 * of one, and importing yargs as it is would take half of a command's start.
 */
const INLINED = ['yargs', 'p-map'];

const inlinePackages = {
  name: 'inline-packages',
  setup(build) {
    build.onResolve({ filter: /^[^./]/ }, ({ path, importer, kind }) => {
      if (kind === 'entry-point' || INLINED.includes(path)) return undefined;
      if (!YARGS_FILE.test(importer)) return { path, external: true };
      return Object.hasOwn(WITHOUT_HELP_LAYOUT, path) ? { path, namespace: 'stub' } : undefined;
    });
    // yargs looks for its messages, and for our package.json, from the place of this file.
    build.onLoad({ filter: /yargs\/lib\/platform-shims\/esm\.mjs$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', `new URL('${YARGS_SHIM}', ownUrl).href`),
    }));
    build.onLoad({ filter: /./, namespace: 'stub' }, ({ path }) => ({ contents: WITHOUT_HELP_LAYOUT[path] }));
  },
};

/** The programs start once for every open, and Node loads one CommonJS file much faster than many ES modules. */
export async function bundlePrograms(packageFolder) {
  // On a fresh clone, esbuild is installed only after this file has been loaded.
  const { build } = await import('esbuild');
  await build({
    absWorkingDir: resolve(packageFolder),
    entryPoints: PROGRAMS.map((program) => `dist/cli/${program}.js`),
    outdir: BUNDLES,
    outExtension: { '.js': '.cjs' },
    bundle: true,
    format: 'cjs',
    platform: 'node',
    plugins: [inlinePackages],
    define: { 'import.meta.url': 'ownUrl' },
    banner: { js: "'use strict';\nconst ownUrl = require('node:url').pathToFileURL(__filename).href;" },
    logLevel: 'warning',
  });
}

/** Stand-ins that load the modules themselves. In a bundle, c8 counts modules that never ran as covered. */
export function forwardPrograms() {
  mkdirSync(BUNDLES);
  for (const program of PROGRAMS) writeFileSync(`${BUNDLES}/${program}.cjs`, `import('../${program}.js');\n`);
}
