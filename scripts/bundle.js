import { mkdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

const PROGRAMS = ['main', 'rmt', 'rsh'];
/** As deep as shared/system/folders.js, which finds the package's root from its own place. */
const BUNDLES = 'dist/cli/bundle';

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
    packages: 'external',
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
