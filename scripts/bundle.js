import { resolve } from 'node:path';

/** The programs start once for every open, and Node loads one CommonJS file much faster than many ES modules. */
export async function bundlePrograms(packageFolder) {
  // On a fresh clone, esbuild is installed only after this file has been loaded.
  const { build } = await import('esbuild');
  await build({
    absWorkingDir: resolve(packageFolder),
    entryPoints: ['main', 'rmt', 'rsh'].map((program) => `dist/cli/${program}.js`),
    // As deep as shared/system/folders.js, which finds the package's root from its own place.
    outdir: 'dist/cli/bundle',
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
