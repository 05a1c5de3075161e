// What the catalog knows of one run: the content of its run.json. The keys are stored, so none can be renamed.
import { z } from 'zod';
import { volumeLabel, withCopyId } from '../../archive/tar/volume-header.js';
import { crc32 } from '../../shared/system/crc32.js';
import { reasonOf, TapeError } from '../../shared/system/errors.js';
import { readTextFile } from '../../shared/text/text-file.js';
import { CURRENT_FORMAT, FORMAT_NUMBERS, upToDate } from './versions.js';
import { isRunId } from '../names/labels.js';
import { standsFor } from '../names/wildcard-names.js';
import { damagedCatalog } from './catalog-errors.js';

const COUNT = z.int().nonnegative();
const RUN_ID = z.string().refine(isRunId);

const VOLUME = z.object({
  tape: z.string(),
  /** Absent in the older formats. */
  tapeId: z.string().optional(),
  file: COUNT,
  /** Where the volume lies in its archive. Absent in format 1 until the archive is scanned. */
  layout: z
    .object({ header: COUNT, start: COUNT, end: COUNT, record: z.int().positive(), crc: COUNT, lastRecord: COUNT })
    .optional(),
  /** In an archive of frames: the part of the inner archive that needs this volume. */
  inner: z.object({ start: COUNT, end: COUNT }).optional(),
  /** Set when the volume was found to be gone from its tape. */
  lost: z.boolean().optional(),
});

/** One place where an archive lies. */
const INSTANCE = z.object({
  format: z.literal(FORMAT_NUMBERS),
  label: z.string(),
  /** Set if `tapewire copy` has written it. */
  copyId: z.string().optional(),
  volumes: z.array(VOLUME),
  /** In a format without tags, the hash of the archive up to its end blocks, without the headers of later volumes. */
  sha256: z.string().optional(),
  /** Set when part of the archive was found unreadable or wrong. */
  damaged: z.boolean().optional(),
  /** Set if that damage was copied, because no instance had those bytes. */
  copiedDamage: z.boolean().optional(),
  /** When it was last read whole and found intact, in milliseconds since 1970. */
  verified: z.number().optional(),
  /** Set when its tapes have been handed out, to go off site. */
  exported: z.boolean().optional(),
});

const TAPE_ARCHIVE = INSTANCE.extend({
  /** The archive's other instances in the same copy: earlier and later sets, and what `dd` has made. */
  twins: z.array(INSTANCE).optional(),
});

/** The size and the hash of one of the catalog's own files. */
const FILE_SUM = z.object({ bytes: COUNT, sha256: z.string() });

/** How a compressed or encrypted archive lies in frames. The offsets in its index are those of the inner archive. */
const FRAMING = z.object({
  /** The age header and its nonce, in base 64. Only chunks that were encrypted for this header are accepted. */
  ageHeader: z.string().optional(),
  innerBytes: COUNT,
  /** The length of the row of frames, before encryption. Absent if a scan did not find its end. */
  rowBytes: COUNT.optional(),
  table: FILE_SUM,
});

const SOURCE = z.object({
  identity: z.string(),
  mountPoint: z.string(),
  /** The mounts inside the folder whose content was stored with it. */
  innerMounts: z.array(z.string()).default([]),
  isEmpty: z.boolean(),
});

const ARCHIVE = TAPE_ARCHIVE.extend({
  /** Null for a stream, and for the plan's single files. A folder of another host is written HOST:/PATH. */
  folder: z.string().nullable(),
  /** The name of the stream that is the archive's only content. */
  stream: z.string().optional(),
  framing: FRAMING.optional(),
  /** The run that this archive builds on, if the run's own base has missed this folder. */
  base: RUN_ID.optional(),
  members: COUNT,
  bytes: COUNT,
  /** Read the index through `formatOf`, since an older format keeps another kind of list. */
  index: FILE_SUM.optional(),
  snapshot: FILE_SUM.optional(),
  /** How many names the next level must store again, whatever their times. */
  inexact: COUNT.optional(),
  /** The folder's identity and mounts when it was stored. */
  source: SOURCE.optional(),
  /** For the single files: the mounts that they lay in, each with one file of each entry of the plan. */
  fileMounts: z.array(z.object({ file: z.string(), mountPoint: z.string() })).optional(),
  /**
   * Set when the index was made by scanning a damaged archive. An `incomplete` index lacks names. An `untrusted` one is
   * of an archive without tags, so nothing shows which files are wrong.
   */
  doubt: z.enum(['incomplete', 'untrusted']).optional(),
});

/** A stream, or a folder of another host, that a run could not store. Unexpanded wildcards stay in a folder's name. */
const MISSED = z.object({ folder: z.string(), reason: z.string() });

/** Lets a folder be restored from the catalog alone, so that one file needs no tape but its own. */
const FOLDER_METADATA = z.object({
  mode: COUNT,
  uid: COUNT,
  gid: COUNT,
  user: z.string(),
  group: z.string(),
  /** Values are in base 64. Absent when the archive's format has no attributes. */
  xattrs: z.array(z.tuple([z.string(), z.string()])).optional(),
  /** Set when the index does not have the folder's content, so that nothing in it may be deleted. */
  unlisted: z.literal(true).optional(),
});

/** A folder or a link above one of the plan's folders or files. Its name is as in an index, with links resolved. */
const ANCESTOR = z.object({
  name: z.string(),
  /** The metadata, for a folder that could be read. */
  facts: FOLDER_METADATA.optional(),
  /** For a link: the name of the folder that it led to. */
  leadsTo: z.string().optional(),
});

export const DROP_CAUSE = z.enum(['interrupted', 'forgotten', 'overwritten']);

const RUN = z.object({
  id: RUN_ID,
  time: z.string(),
  /** Sorts the runs. This is the time in milliseconds, unless an earlier run was dated later. */
  order: z.number(),
  level: z.int(),
  base: RUN_ID.nullable(),
  /** The latest committed run when this run began. */
  previous: RUN_ID.optional(),
  /** The path of the plan that made the run. */
  planFile: z.string().optional(),
  /** The public keys that the run is encrypted to, sorted. Empty if a rebuild could not learn them. */
  recipients: z.array(z.string()).optional(),
  /** How many files were not stored exactly. */
  problems: COUNT,
  /** Set if some of those files could not be read at all. */
  lacksFiles: z.boolean().optional(),
  missed: z.array(MISSED).optional(),
  /** The tapes that contain nothing of the run but an archive that was broken off. */
  spoiledTapes: z.array(z.string()).optional(),
  /** The runs that had left the catalog and still lay on tapes, so that a rebuild does not take them for losses. */
  dropped: z.record(RUN_ID, DROP_CAUSE).optional(),
  /** When the plan's `keep` was first found not to retain the run, in milliseconds since 1970. */
  expired: z.number().optional(),
  exclude: z.array(z.string()).default([]),
  above: z.array(ANCESTOR).default([]),
  archives: z.array(ARCHIVE),
  /** The copy of this run's part of the catalog on the tape. */
  tapeIndex: TAPE_ARCHIVE.optional(),
  /** Set by a rebuild that found no end of the run: it was interrupted, or the rest is lost. */
  unfinished: z.boolean().optional(),
  /** Set in a copy by a rebuild that did not find the run on the plan's own tapes, nor a note of its overwriting. */
  stray: z.boolean().optional(),
  /** Set in a copy while the plan's own drive lacks a virtual tape of the run. */
  ownTapeGone: z.boolean().optional(),
});

export type Volume = z.infer<typeof VOLUME>;
export type TapeArchive = z.infer<typeof TAPE_ARCHIVE>;
export type FileSum = z.infer<typeof FILE_SUM>;
export type CatalogArchive = z.infer<typeof ARCHIVE>;
export type Framing = z.infer<typeof FRAMING>;
export type SourceInfo = z.infer<typeof SOURCE>;
export type FolderMetadata = z.infer<typeof FOLDER_METADATA>;
export type Ancestor = z.infer<typeof ANCESTOR>;
export type MissedFolder = z.infer<typeof MISSED>;
export type DropCause = z.infer<typeof DROP_CAUSE>;
export type Run = z.infer<typeof RUN>;

/** An archive, with the run that it belongs to. */
export interface Part {
  run: Run;
  archive: CatalogArchive;
  /** Counted from 1. */
  number: number;
}

export function partsOf(run: Run): Part[] {
  return run.archives.map((archive, index) => ({ run, archive, number: index + 1 }));
}

/** Returns the run's archives and its index, without their twins. */
export function ownArchivesOf(run: Run): TapeArchive[] {
  return run.tapeIndex ? [...run.archives, run.tapeIndex] : run.archives;
}

/** Returns all that the run has on tapes. The twins come first. */
export function tapeArchivesOf(run: Run): TapeArchive[] {
  const own = ownArchivesOf(run);
  return [...own.flatMap(({ twins = [] }) => twins), ...own];
}

/** A volume, with what is needed to find it on its tape. */
export interface VolumeRef {
  archive: TapeArchive;
  volume: Volume;
  /** The volume's label as it is on the tape. */
  label: string;
}

export function volumeRefsOf(archive: TapeArchive): VolumeRef[] {
  const labelOf = (number: number): string => withCopyId(volumeLabel(archive.label, number), archive.copyId);
  return archive.volumes.map((volume, index) => ({ archive, volume, label: labelOf(index + 1) }));
}

/** Returns every volume of the runs in the order of writing, lost ones included. */
export function volumesOfRuns(runs: Run[]): Volume[] {
  return runs.flatMap(tapeArchivesOf).flatMap(({ volumes }) => volumes);
}

/** Returns the volumes of the run's data that are not lost. Those of its index are left out. */
export function dataVolumesOf({ archives }: Run): Volume[] {
  return archives.flatMap(({ volumes }) => volumes.filter(({ lost }) => !lost));
}

/** Returns the tapes that still contain something of the run. */
export function tapesOf(run: Run): string[] {
  const volumes = volumesOfRuns([run]);
  const present = volumes.filter(({ lost }) => !lost).map(({ tape }) => tape);
  return [...new Set([...present, ...(run.spoiledTapes ?? [])])];
}

/** Returns the tapes that still contain data of the run, and not only its index. */
export function dataTapesOf(run: Run): string[] {
  return dataVolumesOf(run).map(({ tape }) => tape);
}

/** Returns every tape recorded for the run, lost ones included. */
export function allTapesOf(run: Run): string[] {
  const volumes = volumesOfRuns([run]);
  return [...new Set([...volumes.map(({ tape }) => tape), ...(run.spoiledTapes ?? [])])];
}

export function bytesOf({ archives }: Run): number {
  return archives.reduce((sum, { bytes }) => sum + bytes, 0);
}

/** Returns how many bytes of tape the archive has taken for each of its own. */
export function storedShareOf({ bytes, framing }: CatalogArchive): number {
  return framing?.innerBytes ? bytes / framing.innerBytes : 1;
}

export function foldersOf({ archives }: Run): string[] {
  return archives.flatMap(({ folder }) => folder ?? []);
}

/** Returns the archive's folder or stream, or null for the single files. */
export function sourceNameOf({ folder, stream }: CatalogArchive): string | null {
  return stream ?? folder;
}

/** Returns the names of the run's folders and streams. */
export function sourceNamesOf({ archives }: Run): string[] {
  return archives.flatMap((archive) => sourceNameOf(archive) ?? []);
}

/** `entry` is a stream, or a folder, which may have wildcards. */
export function hasSource(run: Run, entry: string): boolean {
  return sourceNamesOf(run).some((name) => standsFor(entry, name));
}

export function partWith(source: string | null, run: Run): Part | undefined {
  const index = run.archives.findIndex((archive) => sourceNameOf(archive) === source);
  const archive = run.archives[index];
  return archive && { run, archive, number: index + 1 };
}

/** Whether the run should have stored the folder or the stream, and could not. */
export function hasMissed(run: Run, folder: string): boolean {
  const isNamed = run.missed?.some((missed) => standsFor(missed.folder, folder)) ?? false;
  return isNamed && !partWith(folder, run);
}

/** Returns the ids of the runs that the run builds on directly. */
export function basesOf({ base, archives }: Run): string[] {
  return [...new Set([base, ...archives.map((archive) => archive.base)])].flatMap((id) => id ?? []);
}

/** A changed age header would otherwise pass for a wrong key, or for damage on the tape. */
function ageHeadersCrcOf({ archives }: Run): number | undefined {
  const headers = archives.flatMap(({ framing }) => framing?.ageHeader ?? []);
  return headers.length > 0 ? crc32(Buffer.from(headers.join())) : undefined;
}

export function encodeRun(run: Run): string {
  return `${JSON.stringify({ version: CURRENT_FORMAT, ...run, ageHeadersCrc: ageHeadersCrcOf(run) }, null, 2)}\n`;
}

export function readRunFile(path: string, id: string): Run {
  let content: { version?: unknown; ageHeadersCrc?: unknown } | null;
  try {
    content = JSON.parse(readTextFile(path, 'the catalog file')) as typeof content;
  } catch (error) {
    throw damagedCatalog(path, reasonOf(error));
  }
  if (Number(content?.version) > CURRENT_FORMAT) {
    throw new TapeError(
      'ERR_CATALOG',
      `${path} has format version ${Number(content?.version)}, and this Tapewire reads ${CURRENT_FORMAT}; upgrade Tapewire`,
    );
  }
  const badField = (name: string | undefined): TapeError => damagedCatalog(path, `its field "${name}" is bad`);
  const { data, error } = RUN.safeParse(upToDate(content, id));
  if (!data) throw badField(error.issues[0]?.path.join('.'));
  if (data.id !== id) throw badField('id');
  if (!FORMAT_NUMBERS.some((version) => version === content?.version)) throw badField('version');
  if (content?.ageHeadersCrc !== ageHeadersCrcOf(data)) throw badField('ageHeader');
  return data;
}
