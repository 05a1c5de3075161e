import { fileURLToPath } from 'node:url';

/** These run one at a time beside the two guests, which keep two cores busy. Side by side they would leave one idle. */
const MOSTLY_WAITING = [
  'server/listeners/ssh-links',
  'client/resuming/leaving',
  'client/failures',
  'client/resuming/real-links',
  'server/listeners/rekeying',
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
const { NEW_PROCESSES, NODE_OPTIONS = '', NODE_V8_COVERAGE } = process.env;
/** The build for coverage has no bundle. */
const startsAsUsual = NEW_PROCESSES || NODE_V8_COVERAGE;

export default {
  files: ['test/**/*.test.js'],
  timeout: '20m',
  workerThreads: false,
  concurrency: 3,
  environmentVariables: startsAsUsual
    ? {}
    : { NODE_OPTIONS: `${NODE_OPTIONS} --require=${JSON.stringify(QUICK_START)}` },
  sortTestFiles: (a, b) => rankOf(a) - rankOf(b) || a.localeCompare(b),
};
