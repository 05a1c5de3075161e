// What the catalog knows of one run: the content of its run.json.
import { z } from 'zod';
import { volumeLabel } from '../../archive/tar/volume-header.js';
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
  /** Not every format has one. */
  tapeId: z.string().optional(),
  file: COUNT,
  /** Not every format has one. */
  layout: z
    .object({ header: COUNT, start: COUNT, end: COUNT, record: z.int().positive(), crc: COUNT, lastRecord: COUNT })
    .optional(),
  /** Set once the tape was found not to hold it any more. */
  lost: z.boolean().optional(),
});

const TAPE_ARCHIVE = z.object({
  format: z.literal(FORMAT_NUMBERS),
  label: z.string(),
  volumes: z.array(VOLUME),
  /** In a format without tags: of the archive up to its end blocks, without the headers of later volumes. */
  sha256: z.string().optional(),
  /** Set once part of it was found unreadable or wrong. */
  damaged: z.boolean().optional(),
});

/** One of the catalog's own files. */
const FILE_SUM = z.object({ bytes: COUNT, sha256: z.string() });

const SOURCE = z.object({
  identity: z.string(),
  mountPoint: z.string(),
  /** The mounts inside it whose content was stored with it. */
  innerMounts: z.array(z.string()).default([]),
  isEmpty: z.boolean(),
});

const ARCHIVE = TAPE_ARCHIVE.extend({
  /** Null for the archive of the plan's single files. Another host's has that host in front. */
  folder: z.string().nullable(),
  /** The run that it builds on, if that is not the run's own base, which has missed this folder. */
  base: RUN_ID.optional(),
  members: COUNT,
  bytes: COUNT,
  /** Read it through the archive's format, which may keep another kind of list. */
  index: FILE_SUM.optional(),
  snapshot: FILE_SUM.optional(),
  /** How many of its names the next level must store again, whatever their times. */
  inexact: COUNT.optional(),
  /** What the folder was when it was stored. */
  source: SOURCE.optional(),
  /** For the single files: the mounts that they lay in, each with one file of each entry of the plan. */
  fileMounts: z.array(z.object({ file: z.string(), mountPoint: z.string() })).optional(),
  /**
   * Set when the index was made from a damaged archive. Either it lacks names, or, without tags, nothing tells which
   * files are wrong.
   */
  doubt: z.enum(['incomplete', 'untrusted']).optional(),
});

/** A folder of another host that a run could not store. It has wildcards if not even those could be expanded. */
const MISSED = z.object({ folder: z.string(), reason: z.string() });

/** With this a folder is restored from the catalog alone, so one file needs no tape but its own. */
const FOLDER_FACTS = z.object({
  mode: COUNT,
  uid: COUNT,
  gid: COUNT,
  user: z.string(),
  group: z.string(),
  /** Values in base 64. Absent when the archive holds no attributes. */
  xattrs: z.array(z.tuple([z.string(), z.string()])).optional(),
  /** Set when the index does not have the folder's content, so that nothing in it may be deleted. */
  unlisted: z.literal(true).optional(),
});

/** A folder or a link on the way to one of the plan's folders or files. Its name is as in an index, and has no link in it. */
const ABOVE = z.object({
  name: z.string(),
  /** For a folder that could be read. */
  facts: FOLDER_FACTS.optional(),
  /** For a link: the name of the folder that it led to. */
  leadsTo: z.string().optional(),
});

export const DROP_CAUSE = z.enum(['interrupted', 'forgotten', 'overwritten']);

const RUN = z.object({
  id: RUN_ID,
  time: z.string(),
  /** Orders the runs. It is the time in milliseconds, unless an earlier run was dated later. */
  order: z.number(),
  level: z.int(),
  base: RUN_ID.nullable(),
  /** The latest run that counted when this one began. */
  previous: RUN_ID.optional(),
  /** The path of the plan that has made it. */
  planFile: z.string().optional(),
  /** Files that were not stored exactly. */
  problems: COUNT,
  /** Set if some of those could not be read at all. */
  lacksFiles: z.boolean().optional(),
  missed: z.array(MISSED).optional(),
  /** The tapes that hold nothing of it but an archive that was broken off. */
  spoiledTapes: z.array(z.string()).optional(),
  /** The runs that had left the catalog and still lay on tapes, so that a rebuild does not take them for losses. */
  dropped: z.record(RUN_ID, DROP_CAUSE).optional(),
  /** When the plan's `keep` was first found not to retain it, in milliseconds. */
  expired: z.number().optional(),
  exclude: z.array(z.string()).default([]),
  above: z.array(ABOVE).default([]),
  archives: z.array(ARCHIVE),
  /** The copy of this run's part of the catalog on the tape. */
  tapeIndex: TAPE_ARCHIVE.optional(),
  /** Set by a rebuild that found no end of the run: it was interrupted, or the rest is lost. */
  unfinished: z.boolean().optional(),
});

export type Volume = z.infer<typeof VOLUME>;
export type TapeArchive = z.infer<typeof TAPE_ARCHIVE>;
export type FileSum = z.infer<typeof FILE_SUM>;
export type CatalogArchive = z.infer<typeof ARCHIVE>;
export type SourceFacts = z.infer<typeof SOURCE>;
export type FolderFacts = z.infer<typeof FOLDER_FACTS>;
export type Above = z.infer<typeof ABOVE>;
export type Missed = z.infer<typeof MISSED>;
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

export function tapeArchivesOf(run: Run): TapeArchive[] {
  return run.tapeIndex ? [...run.archives, run.tapeIndex] : run.archives;
}

/** A volume, with what is needed to find it on its tape. */
export interface SoughtVolume {
  archive: TapeArchive;
  volume: Volume;
  /** As it stands on the tape. */
  label: string;
}

export function soughtVolumesOf(archive: TapeArchive): SoughtVolume[] {
  return archive.volumes.map((volume, index) => ({ archive, volume, label: volumeLabel(archive.label, index + 1) }));
}

/** In the order in which they were written, lost ones included. */
export function volumesOfRuns(runs: Run[]): Volume[] {
  return runs.flatMap(tapeArchivesOf).flatMap(({ volumes }) => volumes);
}

/** Without its index, and without those that are lost. */
export function dataVolumesOf({ archives }: Run): Volume[] {
  return archives.flatMap(({ volumes }) => volumes.filter(({ lost }) => !lost));
}

/** The tapes that still hold something of it. */
export function tapesOf(run: Run): string[] {
  const volumes = volumesOfRuns([run]);
  const present = volumes.filter(({ lost }) => !lost).map(({ tape }) => tape);
  return [...new Set([...present, ...(run.spoiledTapes ?? [])])];
}

/** Without the tapes that have only its index. */
export function dataTapesOf(run: Run): string[] {
  return dataVolumesOf(run).map(({ tape }) => tape);
}

/** Those too on which it was not found any more. */
export function notedTapesOf(run: Run): string[] {
  const volumes = volumesOfRuns([run]);
  return [...new Set([...volumes.map(({ tape }) => tape), ...(run.spoiledTapes ?? [])])];
}

export function bytesOf({ archives }: Run): number {
  return archives.reduce((sum, { bytes }) => sum + bytes, 0);
}

export function foldersOf({ archives }: Run): string[] {
  return archives.flatMap(({ folder }) => folder ?? []);
}

/** `entry` may have wildcards. */
export function hasFolder(run: Run, entry: string): boolean {
  return foldersOf(run).some((folder) => standsFor(entry, folder));
}

export function partWith(folder: string | null, run: Run): Part | undefined {
  const index = run.archives.findIndex((archive) => archive.folder === folder);
  const archive = run.archives[index];
  return archive && { run, archive, number: index + 1 };
}

/** Whether the run should have stored the folder, and could not. */
export function hasMissed(run: Run, folder: string): boolean {
  const isNamed = run.missed?.some((missed) => standsFor(missed.folder, folder)) ?? false;
  return isNamed && !partWith(folder, run);
}

/** The ids of the runs that it builds on directly. */
export function basesOf({ base, archives }: Run): string[] {
  return [...new Set([base, ...archives.map((archive) => archive.base)])].flatMap((id) => id ?? []);
}

export function encodeRun(run: Run): string {
  return `${JSON.stringify({ version: CURRENT_FORMAT, ...run }, null, 2)}\n`;
}

export function readRunFile(path: string, id: string): Run {
  let content: { version?: unknown } | null;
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
  const schema = RUN.extend({ version: z.literal(FORMAT_NUMBERS), id: z.literal(id) });
  const { data, error } = schema.safeParse(upToDate(content, id));
  if (!data) throw damagedCatalog(path, `its field "${error.issues[0]?.path.join('.')}" is bad`);
  return RUN.parse(data);
}
