import type { Job } from '../job.js';
import type { TarWriter } from '../tar/writer.js';
import { FileStorer, type StoreHooks } from './file-storer.js';
import type { Source } from './sources.js';
import { TreeWalk, type WalkHooks } from './tree-walk.js';
import type { WriteOptions } from './write-options.js';

export async function storeSources(
  writer: TarWriter,
  sources: readonly Source[],
  options: WriteOptions,
  job: Job,
  hooks: StoreHooks & WalkHooks,
): Promise<void> {
  if (options.ignoreFailedRead) job.tolerate('failed-read', 'file-shrank', 'file-ignored');
  // Whoever wants no word of sockets has chosen to do without them.
  if (!job.warnsOf('file-ignored')) job.tolerate('file-ignored');
  const storer = new FileStorer(writer, job, options, hooks);
  const walk = new TreeWalk(storer, job, options, hooks);
  for (const source of sources) await walk.add(source);
  storer.finish();
}
