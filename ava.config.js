import { fileURLToPath } from 'node:url';

/** These run one at a time beside the two guests, which keep two cores busy. Side by side they would leave one idle. */
const MOSTLY_WAITING = [
  'server/listeners/ssh-links',
  'client/resuming/leaving',
  'client/failures',
  'client/resuming/real-links',
  'server/listeners/rekeying',
  'server/drive-buffer/commands',
  'devices/bucket/versions',
];

/**
 * The files that take longest start first, so that none is left running alone at the end. docker/image and
 * packaging/packages are kept apart, since they wait for each other's Docker engine.
 */
const LONGEST = [
  'devices/real/driver',
  'devices/real/programs',
  ...MOSTLY_WAITING,
  'devices/bucket/bucket',
  'backup/year',
  'docker/image',
  'packaging/install',
  'backup/other-hosts',
  'cli/tar/like-gnu-tar',
  'cli/run/like-lock-step',
  'backup/mishaps',
  'packaging/packages',
];

function rankOf(file) {
  const rank = LONGEST.findIndex((name) => file.endsWith(`/test/${name}.slow.test.js`));
  if (rank >= 0) return rank;
  return LONGEST.length + Number(!file.endsWith('.slow.test.js'));
}

const QUICK_START = fileURLToPath(new URL('test/support/quick-start.cjs', import.meta.url));
const { NEW_PROCESSES, NODE_EXTRA_CA_CERTS = '', NODE_OPTIONS = '', NODE_V8_COVERAGE } = process.env;
/** Node 20 reads extra certificates at every start. test/support/folders.js hands them to the tests that download. */
const environmentVariables = { NODE_EXTRA_CA_CERTS: '', CERTIFICATES_FOR_DOWNLOADS: NODE_EXTRA_CA_CERTS };
// The build for coverage has no bundle.
if (!NEW_PROCESSES && !NODE_V8_COVERAGE) {
  environmentVariables.NODE_OPTIONS = `${NODE_OPTIONS} --require=${JSON.stringify(QUICK_START)}`;
}

export default {
  files: ['test/**/*.test.js'],
  timeout: '20m',
  workerThreads: false,
  concurrency: 3,
  environmentVariables,
  sortTestFiles: (a, b) => rankOf(a) - rankOf(b) || a.localeCompare(b),
};
