import { existsSync } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { readTextFile } from '../../shared/text/text-file.js';

const SIDE_FILE_VERSION = 1;
const CURE = 'correct it or delete it, which also drops any owner or protection that it records';

export type FieldChecks<T> = { [Field in keyof T]-?: (value: unknown) => boolean };

export const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
export const isBoolean = (value: unknown): boolean => typeof value === 'boolean';

/** Reads versioned JSON. Nothing is guessed: a guess could drop a tape's protection or misplace the head. */
export function parseSideFile<T extends object>(text: string, path: string, checks: FieldChecks<T>): T {
  const unusable = (problem: string): TapeError => new TapeError('EIO', `${path} ${problem}`);
  let content: Record<string, unknown> | null;
  try {
    content = JSON.parse(text) as Record<string, unknown> | null;
  } catch {
    throw unusable(`is not valid JSON; ${CURE}`);
  }
  if (content?.version !== SIDE_FILE_VERSION) {
    const version = JSON.stringify(content?.version);
    throw unusable(`has format version ${version}, and this Tapewire reads ${SIDE_FILE_VERSION}; upgrade Tapewire`);
  }
  const fields: Record<string, unknown> = {};
  for (const [field, isValid] of Object.entries<(value: unknown) => boolean>(checks)) {
    if (!isValid(content[field])) throw unusable(`has a bad "${field}"; ${CURE}`);
    if (content[field] !== undefined) fields[field] = content[field];
  }
  return fields as T;
}

export function readSideFile<T extends object>(path: string, checks: FieldChecks<T>): T | undefined {
  return existsSync(path) ? parseSideFile(readTextFile(path, 'the side file'), path, checks) : undefined;
}

export function sideFileText(content: object): string {
  return `${JSON.stringify({ version: SIDE_FILE_VERSION, ...content })}\n`;
}
