// Shortens the start of each Node that a test starts. ava.config.js puts this file into NODE_OPTIONS.
const { createRequire, registerHooks } = require('node:module');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { compileBundle } = require('./bundle-cache.cjs');

const DIST = join(__dirname, '../../dist/');
const DIST_URL = pathToFileURL(DIST).href;
const BUNDLES = join(DIST, 'cli/bundle/');

const loadAsUsual = require.extensions['.js'];
require.extensions['.js'] = (module, path) => {
  if (!path.startsWith(BUNDLES)) return loadAsUsual(module, path);
  const { main, save } = compileBundle(path, process.argv[2]);
  process.on('exit', (status) => {
    if (status === 0) save();
  });
  return main(createRequire(path), path, setTimeout, setInterval);
};

/** Node looks for links and for package.json at each of the library's thousands of imports. dist/ has neither. */
function resolve(specifier, context, resolveAsUsual) {
  const isWithinDist = /^\.\.?\/.*\.js$/.test(specifier) && context.parentURL?.startsWith(DIST_URL);
  if (!isWithinDist) return resolveAsUsual(specifier, context);
  return { url: new URL(specifier, context.parentURL).href, format: 'module', shortCircuit: true };
}

// The programs of bin/ load a bundle, and need no hook. Node 20 has none.
if (process.argv[1]?.endsWith('.js')) registerHooks?.({ resolve });
