import { asksForAttributes } from '../attributes/choice.js';
import type { Reporter } from '../reporter.js';
import { HAS_LINUX_CALLS } from '../system/file-calls.js';
import type { TarWriter } from '../tar/writer.js';
import { EntryReader, type ReadingHooks } from '../walking/entry-reader.js';
import { FileOpener } from '../walking/file-opener.js';
import { TreeWalk, type WalkHooks } from '../walking/tree-walk.js';
import { FileStorer, type StoreHooks } from './file-storer.js';
import type { Source } from './sources.js';
import { storesHoles, type WriteOptions } from './write-options.js';

export type SourceHooks = StoreHooks & WalkHooks & Omit<ReadingHooks, 'readsXattrs'>;

export async function storeSources(
  writer: TarWriter,
  sources: readonly Source[],
  options: WriteOptions,
  reporter: Reporter,
  hooks: SourceHooks,
): Promise<void> {
  if (options.ignoreFailedRead) reporter.tolerate('failed-read', 'file-shrank', 'file-ignored');
  // A user who turns off the warning about sockets has chosen to do without them.
  if (!reporter.isWarningEnabled('file-ignored')) reporter.tolerate('file-ignored');
  const readsByDefault = HAS_LINUX_CALLS && options.xattrs !== false;
  const readsXattrs = writer.format === 'pax' && (readsByDefault || asksForAttributes(options));
  const reading = { ...hooks, readsXattrs };
  const reader = new EntryReader(reporter, { ...options, sparse: storesHoles(options) }, reading);
  const storer = new FileStorer(reader, writer, reporter, options, hooks);
  const opener = new FileOpener(options, reading, reader.slowXattrCalls, (name, stats) =>
    storer.isArchived(name, stats),
  );
  await new TreeWalk(storer, reporter, options, { ...hooks, opener, slowCalls: reader.slowCalls }).walk(sources);
  storer.finish();
}
