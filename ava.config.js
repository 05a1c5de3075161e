/**
 * The files that take longest start first, so that none is left running alone at the end. docker/image and
 * packaging/packages are kept apart, since they wait for each other's Docker engine.
 */
const LONGEST = [
  'devices/real/driver',
  'devices/real/programs',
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

export default {
  files: ['test/**/*.test.js'],
  timeout: '20m',
  workerThreads: false,
  concurrency: 3,
  sortTestFiles: (a, b) => rankOf(a) - rankOf(b) || a.localeCompare(b),
};
