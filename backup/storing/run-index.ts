// Writes a run's index, which is an ordinary archive of the run's folder in the catalog.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MANIFEST_FILE, partFileName, type Catalog } from '../catalog/catalog.js';
import { writingCatalog } from '../records/catalog-errors.js';
import { encodeRun, partsOf, type Run } from '../records/run.js';
import type { PartWriter } from './part-writer.js';
import type { RunTapes } from './run-tapes.js';

/** Records what a rebuild needs to account for every label that it will meet. */
function noteDroppedRuns(run: Run, catalog: Catalog): void {
  const dropped = catalog.dropped.all.filter(({ id }) => id !== run.id && !catalog.find(id));
  if (dropped.length > 0) run.dropped = Object.fromEntries(dropped.map(({ id, cause }) => [id, cause]));
}

/** Sets the run's `tapeIndex`. */
export async function writeRunIndex(run: Run, catalog: Catalog, tapes: RunTapes, writer: PartWriter): Promise<void> {
  noteDroppedRuns(run, catalog);
  const manifest = join(catalog.folderOf(run.id), MANIFEST_FILE);
  writingCatalog(manifest, () => writeFileSync(manifest, encodeRun(run), { mode: 0o600 }));
  // What a rebuild needs most comes first.
  const indexes = partsOf(run).map(({ number }) => partFileName(number, 'index'));
  const framed = partsOf(run).filter(({ archive }) => archive.framing);
  const tables = framed.map(({ number }) => partFileName(number, 'frames'));
  const withSnapshot = partsOf(run).filter(({ archive }) => archive.snapshot);
  const snapshots = withSnapshot.map(({ number }) => partFileName(number, 'snapshot'));
  const files = [MANIFEST_FILE, ...indexes, ...tables, ...snapshots].map((name) => `${run.id}/${name}`);
  await tapes.beginIndex();
  run.tapeIndex = await writer.writeRunIndex(writer.localFiles(files, { cwd: catalog.folder, xattrs: false }, {}));
  writer.reporter.throwIfIncomplete();
  writingCatalog(manifest, () => rmSync(manifest));
}
