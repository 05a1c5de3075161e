// A user's npm never sees the lock file, so package.json must hold the versions that matter.
import test from 'ava';
import { textOf } from '../support/manual.js';

const { dependencies } = JSON.parse(textOf('package.json'));
const { packages } = JSON.parse(textOf('package-lock.json'));

test('package.json pins each dependency, and every part of the AWS SDK, to its locked version', (t) => {
  const names = Object.keys(packages).map((folder) => folder.replace('node_modules/', ''));
  const pinned = names.filter((name) => /@(aws|smithy)/.test(name) || Object.hasOwn(dependencies, name));
  const locked = Object.fromEntries(pinned.map((name) => [name, packages[`node_modules/${name}`].version]));
  // A project must be free to share its own types of Node with Tapewire.
  t.deepEqual(dependencies, { ...locked, '@types/node': dependencies['@types/node'] });
});
