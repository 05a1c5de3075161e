// Puts a copy of an image into a bucket. The tape counts as deleted while its pieces are sent, and they count as its
// garbage. One commit then makes it appear whole.
import { parseStoreUrl } from '../../shared/device/store-url.js';
import { hasCode, reasonOf, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { SECOND } from '../../shared/text/durations.js';
import type { TapeImport } from '../virtual/folder-import.js';
import { tapeExists } from '../virtual/tape-store.js';
import { noteCommit } from './commit-note.js';
import { Journals } from './journal.js';
import { Lease, LEASE_TIMES, type LeaseStart } from './lease.js';
import { BLANK, objectName, rangeAfter, type Manifest, type NameRange } from './manifest.js';
import { PiecePool } from './piece.js';
import { Bucket } from './s3/bucket.js';
import { StretchTree } from './stretch-tree.js';
import { latestManifest, readOnlyAccess, tapeResource } from './tape-lease.js';
import { TapeObjects } from './tape-objects.js';
import { TapeWriter } from './tape-writer.js';

const TIMEOUT_MS = 60 * SECOND;

/** The objects of that lease, and of all before it. */
const objectsUpTo = (epoch: number): NameRange => rangeAfter([], objectName(epoch + 1, 0));

function takeName(journals: Journals, { name, settings }: TapeImport): Promise<Lease<Manifest>> {
  const begin = ({ state, epoch }: LeaseStart<Manifest>): Manifest => {
    if (state && !state.deleted) throw tapeExists(name);
    return { settings, ...BLANK, garbage: [objectsUpTo(epoch)], deleted: true };
  };
  return Lease.take(journals, tapeResource(name), begin, latestManifest(journals, name));
}

async function upload(
  lease: Lease<Manifest>,
  objects: TapeObjects,
  { source, settings, signal }: TapeImport,
): Promise<void> {
  const commit = (contents: Partial<Manifest>): Promise<void> => {
    source.checkUnchanged();
    throwIfAborted(signal);
    return lease.commit({ settings, ...BLANK, ...contents, garbage: [] });
  };
  const access = { ...readOnlyAccess(lease.state), epoch: lease.epoch, commit };
  const writer = new TapeWriter(access, new StretchTree(BLANK, objects), new PiecePool(), objects);
  try {
    for await (const record of source.items()) {
      throwIfAborted(signal);
      await lease.confirm();
      if (record.length > 0) await writer.addRecords([record]);
      else writer.addMarks(1);
    }
    await writer.commit();
  } catch (error) {
    await writer.stop();
    if (!hasCode(error, 'ERR_DAMAGED')) throw error;
    const advice = 'a bucket cannot keep a damaged tape as it is, so import it to a data folder with --data';
    throw new TapeError('ERR_DAMAGED', `${reasonOf(error)}; ${advice}`);
  }
}

/** A commit that failed may have arrived all the same, so the tape is deleted again before its pieces go. */
async function undo(lease: Lease<Manifest>, objects: TapeObjects, deleted: Manifest): Promise<void> {
  await lease.commit(deleted);
  await objects.sweep(objectsUpTo(lease.epoch));
  await lease.release();
}

export async function importToBucket(
  url: string,
  wanted: TapeImport,
  onWarning: (text: string) => void,
): Promise<void> {
  const bucket = new Bucket(parseStoreUrl(url, 'store'), TIMEOUT_MS);
  const objects = new TapeObjects(bucket, wanted.name);
  const lease = await takeName(new Journals(bucket, onWarning, LEASE_TIMES), wanted);
  const deleted = lease.state;
  try {
    await objects.sweep(objectsUpTo(lease.epoch - 1));
    await upload(lease, objects, wanted);
    await noteCommit(bucket, wanted.name, lease.number);
  } catch (error) {
    await undo(lease, objects, deleted).catch(() => lease.stopRenewing());
    throw error;
  }
  await lease
    .release()
    .catch((error: unknown) => onWarning(`the tape stays leased for up to a minute: ${reasonOf(error)}`));
}
