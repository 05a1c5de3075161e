// Unpacks the index of a run, as it was copied off the tapes, into the run's folder in the catalog.
import { createReadStream, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { extractMembers } from '../../archive/extract.js';
import { Reporter, type Problem } from '../../archive/reporter.js';
import { Destination } from '../../archive/restoring/destination.js';
import { Extractor } from '../../archive/restoring/extractor.js';
import { BLOCK } from '../../archive/tar/block.js';
import { inputFrom } from '../../archive/tar/bytes.js';
import type { Member } from '../../archive/tar/member.js';
import { crc32 } from '../../shared/system/crc32.js';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { unwritableCatalog } from '../records/catalog-errors.js';
import { MANIFEST_FILE, type Catalog } from '../catalog/catalog.js';
import { FrameScanner, segmentKindAt } from '../frames/frame-scanner.js';
import type { Keyring } from '../keys/keyring.js';
import { copyIdOf, labelText } from '../names/labels.js';
import { readRunFile, type Run, type TapeArchive } from '../records/run.js';
import { CURRENT_FORMAT } from '../records/versions.js';
import type { FoundLabel } from './inventory.js';

const INDEX_FILE = /^(manifest\.json|\d+\.(index|snapshot|frames)\.gz)$/;

async function* bytesOf(labels: FoundLabel[]): AsyncGenerator<Buffer> {
  for (const { copy } of labels) if (copy) yield* createReadStream(copy.path) as AsyncIterable<Buffer>;
}

async function describe(labels: FoundLabel[]): Promise<TapeArchive> {
  const index: TapeArchive = {
    format: CURRENT_FORMAT,
    label: labelText(labels[0]!),
    ...copyIdOf(labels[0]!),
    volumes: [],
  };
  let end = 0;
  let crc = 0;
  for (const found of labels) {
    const start = end;
    for await (const bytes of bytesOf([found])) {
      end += bytes.length;
      crc = crc32(bytes, crc);
    }
    const { tape, tapeId, file, copy } = found;
    const layout = copy && { header: copy.header, start, end, record: copy.record, crc, lastRecord: copy.lastRecord };
    index.volumes.push({ tape, tapeId, file, layout });
  }
  return index;
}

/** Returns undefined for an index in clear. */
async function framesOf(labels: FoundLabel[], keyring: Keyring): Promise<FrameScanner | undefined> {
  const start = bytesOf(labels);
  const kind = await segmentKindAt(inputFrom(start), BLOCK);
  await start.return(undefined);
  const label = labelText(labels[0]!);
  return kind && new FrameScanner(inputFrom(bytesOf(labels)), kind, { label, keyring });
}

/** Returns whether the archive was whole. Only files that pass their checksums are kept. */
async function unpack(id: string, bytes: AsyncIterable<Buffer>, catalog: Catalog): Promise<boolean> {
  const problems: Problem[] = [];
  const reporter = new Reporter('rebuild', catalog.folder, { onProblem: (problem) => problems.push(problem) });
  const isWanted = ({ name, type }: Member): boolean =>
    type === 'file' && name.startsWith(`${id}/`) && INDEX_FILE.test(name.slice(id.length + 1));
  const destination = new Destination({ cwd: catalog.folder }, reporter);
  const extractor = new Extractor({}, reporter, { asOurOwn: true, destination });
  let isCut = false;
  try {
    await extractMembers(Readable.from(bytes), {}, reporter, async (member, reader, _chosen, check) => {
      if (isWanted(member)) await extractor.extract(member, reader, { check });
    });
  } catch (error) {
    if (!hasCode(error, 'ERR_TRUNCATED', 'ERR_NOT_TAR', 'ERR_NO_ARCHIVE')) throw error;
    isCut = true;
  } finally {
    destination.tree.close();
  }
  // Our own codes start with ERR_. Any other is the disk's.
  const ofDisk = problems.find(({ code }) => !code.startsWith('ERR_'));
  if (ofDisk) throw unwritableCatalog(join(catalog.folder, ofDisk.name), new TapeError(ofDisk.code, ofDisk.reason));
  return !isCut && problems.length === 0;
}

/**
 * `labels` are those of the index's volumes, in order. Returns undefined if the run's manifest did not survive. Throws
 * `ERR_KEY` if the index is encrypted, and no key opens it.
 */
export async function unpackIndex(
  id: string,
  labels: FoundLabel[],
  catalog: Catalog,
  keyring: Keyring,
): Promise<Run | undefined> {
  if (labels.length === 0) return undefined;
  const frames = await framesOf(labels, keyring);
  const isWhole = (await unpack(id, frames?.read() ?? bytesOf(labels), catalog)) && !frames?.hasMetDamage;
  const tapeIndex = await describe(labels);
  for (const { copy } of labels) if (copy) rmSync(copy.path, { force: true });
  const manifest = join(catalog.folderOf(id), MANIFEST_FILE);
  if (!existsSync(manifest)) return undefined;
  const run = readRunFile(manifest, id);
  rmSync(manifest);
  // The index of an encrypted run is encrypted too, so this one is not the run's own.
  if (run.recipients && !frames?.framing.ageHeader) return undefined;
  tapeIndex.format = run.archives[0]?.format ?? tapeIndex.format;
  run.tapeIndex = isWhole ? tapeIndex : { ...tapeIndex, damaged: true };
  return run;
}
