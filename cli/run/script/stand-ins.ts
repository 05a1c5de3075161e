// A script finds a stand-in for each stock program first on its PATH.
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, delimiter, dirname, join, resolve } from 'node:path';
import { usageError } from '../../../shared/system/errors.js';
import { findProgram } from '../../../shared/system/programs.js';
import { KINDS } from '../kinds.js';
import { IN_SCRIPT, standInText } from './stand-in-text.js';
import { startTally, tallyIn } from './tally.js';

const FOLDER_NAME = 'tapewire-stand-ins';

export const standInsIn = (folder: string): string => join(folder, FOLDER_NAME);

const isStandIns = (entry: string): boolean => entry.endsWith(`/${FOLDER_NAME}`);
const pathEntries = (): string[] => (process.env.PATH ?? '/usr/bin:/bin').split(delimiter);

function pathWithoutStandIns(): string {
  return pathEntries()
    .filter((entry) => !isStandIns(entry))
    .join(delimiter);
}

/** A script may have got a stand-in's path from `command -v`. */
export function findRealProgram(name: string): string | undefined {
  return findProgram(isStandIns(dirname(name)) ? basename(name) : name, pathWithoutStandIns());
}

/** The private folder of the `run` whose script has started this process, if there is one. */
export function enclosingScriptFolder(): string | undefined {
  const entry = pathEntries().find(isStandIns);
  return entry && dirname(entry);
}

/** Returns the script's PATH. A program that is not installed gets no stand-in, since scripts test for `gtar`. */
export function writeStandIns(folder: string, flags: string[]): string {
  const standIns = standInsIn(folder);
  const runWords = [IN_SCRIPT, folder, ...flags];
  mkdirSync(standIns);
  startTally(folder);
  for (const [name, kind] of KINDS) {
    const program = findRealProgram(name);
    if (!program) continue;
    const text = standInText({
      name,
      kind,
      program: resolve(program),
      entry: standIns,
      runWords,
      tally: tallyIn(folder),
    });
    writeFileSync(join(standIns, name), text, { mode: 0o700 });
    if (!findProgram(name, standIns)) {
      throw usageError(`programs in ${dirname(folder)} cannot be run through PATH; set TMPDIR to another folder`);
    }
  }
  return standIns + delimiter + pathWithoutStandIns();
}
