// Reads the run.json of any version as one of the present version.
import { timeOfRun } from '../names/labels.js';

export const CURRENT_FORMAT = 3;
export const FORMAT_NUMBERS = [1, 2, CURRENT_FORMAT] as const;

type Fields = Record<string, unknown>;

const isObject = (value: unknown): value is Fields => typeof value === 'object' && value !== null;

/** Version 2 did not record an archive's format, and was also written when a loss was marked in a run of format 1. */
function withFormat(archive: unknown): unknown {
  return isObject(archive) ? { ...archive, format: archive.sha256 === undefined ? 2 : 1 } : archive;
}

/** Converts the content of a run.json. Malformed fields are left as they are, for the schema to report. */
export function upToDate(content: unknown, id: string): unknown {
  if (!isObject(content) || content.version === CURRENT_FORMAT) return content;
  const { archives, tapeIndex } = content;
  return {
    // In format 1 the ids alone gave the order.
    order: timeOfRun(id),
    ...content,
    archives: Array.isArray(archives) ? archives.map(withFormat) : archives,
    tapeIndex: withFormat(tapeIndex),
  };
}
