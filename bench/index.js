// `npm run bench [SECTION...]` prints a Markdown table. docs/performance.md gives the method.
import { sections as backups, longSections as longBackups } from './backups.js';
import { sections as bucket } from './bucket.js';
import { sections as checksums } from './checksums.js';
import { sections as copies } from './copies.js';
import { sections as daily } from './daily.js';
import { sections as driveBuffer } from './drive-buffer.js';
import { sections as encryption } from './encryption.js';
import { sections as files } from './files.js';
import { sections as links } from './links.js';
import { longSections as liveTree } from './live-tree.js';
import { sections as load } from './load.js';
import { sections as memory } from './memory.js';
import { sections as nas } from './nas.js';
import { longSections as cuts, sections as resuming } from './resuming.js';
import { sections as stockTar } from './stock-tar.js';
import { sections as streams } from './streams.js';
import { section } from './support/measure.js';
import { sections as tricks } from './tricks.js';

const usual = {
  ...links,
  ...driveBuffer,
  ...stockTar,
  ...streams,
  ...files,
  ...nas,
  ...memory,
  ...load,
  ...tricks,
  ...resuming,
  ...checksums,
  ...backups,
  ...encryption,
  ...copies,
  ...daily,
  ...bucket,
};
const sections = { ...usual, ...longBackups, ...cuts, ...liveTree };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(usual);
const unknown = names.find((name) => !Object.hasOwn(sections, name));
if (unknown) {
  console.error(`There is no section "${unknown}"; choose from ${Object.keys(sections).join(', ')}.`);
  process.exit(1);
}
process.on('SIGINT', () => process.exit(130));
console.log('| Case | Result | Target | | Figures |\n| --- | --- | --- | --- | --- |');
for (const name of names) await sections[name]().finally(() => section.end());
