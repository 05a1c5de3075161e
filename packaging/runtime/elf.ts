// What a Linux program or library asks of the loader. readelf reads those of any processor, so nothing is run.
import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { TapeError } from '../../shared/system/errors.js';
import { runTool } from '../tools.js';

export interface Elf {
  /** The processor, in readelf's words. */
  machine: string;
  /** The loader of a program. A library has none. */
  interpreter: string | undefined;
  needed: string[];
  /** The folders in which it has the loader look first. An empty one means the current folder. */
  searchPath: string[];
  /** The versions of the symbols that it takes from each library, such as GLIBC_2.28. */
  versions: { library: string; version: string }[];
}

export const isElf = (start: Buffer): boolean => start.toString('latin1', 0, 4) === '\x7fELF';

const allOf = (text: string, pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, found = '']) => found);

function versionsIn(report: string): Elf['versions'] {
  const [, needs = ''] = report.split('\nVersion needs section');
  const [ownSection = ''] = needs.split('\n\n');
  return ownSection
    .split('File: ')
    .slice(1)
    .flatMap((entry) => {
      const [library = ''] = entry.split(' ');
      return allOf(entry, /Name: (\S+)/g).map((version) => ({ library, version }));
    });
}

/** The table of sections ends the file. If it is missing, readelf complains but still succeeds. */
function requireWhole(path: string, report: string): void {
  const [start = 0, size = 0, count = 0] = allOf(report, /(?:Start|Size|Number) of section headers: +(\d+)/g).map(
    Number,
  );
  if (start + size * count <= statSync(path).size) return;
  throw new TapeError('EINVAL', `${basename(path)} is cut short; download or copy it again`);
}

export function readElf(path: string): Elf {
  const report = runTool(
    'readelf',
    ['--wide', '--file-header', '--segments', '--dynamic', '--version-info', path],
    '/',
  );
  requireWhole(path, report);
  return {
    machine: allOf(report, /^ +Machine: +(.*)$/gm)[0] ?? 'unknown',
    interpreter: allOf(report, /\[Requesting program interpreter: (.*)\]/g)[0],
    needed: allOf(report, /\(NEEDED\).*?\[(.*)\]/g),
    searchPath: allOf(report, /\((?:RPATH|RUNPATH)\).*?\[(.*)\]/g).flatMap((list) => list.split(':')),
    versions: versionsIn(report),
  };
}

/** Returns what follows `start` in the first C string of these files where `rest` matches it. */
export function builtInText(paths: string[], start: string, rest: RegExp): string | undefined {
  for (const path of paths) {
    const content = readFileSync(path);
    for (let at = content.indexOf(start); at >= 0; at = content.indexOf(start, at + 1)) {
      const found = rest.exec(content.toString('utf8', at + start.length, content.indexOf(0, at)));
      if (found) return found[0];
    }
  }
  return undefined;
}
