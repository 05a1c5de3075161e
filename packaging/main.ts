// `npm run package`: builds a tarball and a .deb for each processor.
import { mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { runProgram } from '../cli/program.js';
import { reasonOf, usageError } from '../shared/system/errors.js';
import { packageFile } from '../shared/system/folders.js';
import { makeDeb } from './deb.js';
import { makeTarball } from './tarball.js';
import { requireTool } from './tools.js';
import { makeTree, PROCESSORS, type Processor } from './tree.js';

const USAGE = 'usage: npm run package -- [--cpu x64|arm64] [--format tar|deb] [--to FOLDER]';
const MAKERS = { tar: makeTarball, deb: makeDeb };
const FORMATS = ['tar', 'deb'] as const;
type Format = (typeof FORMATS)[number];

interface BuildOptions {
  processors: Processor[];
  formats: Format[];
  folder: string;
}

/** Returns the values that a flag chose, or all of them if it is absent. */
function chosenFrom<T extends string>(all: readonly T[], given: string[] | undefined): T[] {
  const unknown = given?.find((word) => !all.includes(word as T));
  if (unknown !== undefined) throw new Error(`"${unknown}" is not one of ${all.join(', ')}`);
  return all.filter((word) => given?.includes(word) ?? true);
}

function readOptions(): BuildOptions {
  const repeatable = { type: 'string', multiple: true } as const;
  try {
    const { values } = parseArgs({ options: { cpu: repeatable, format: repeatable, to: { type: 'string' } } });
    return {
      processors: chosenFrom(PROCESSORS, values.cpu),
      formats: chosenFrom(FORMATS, values.format),
      folder: resolve(values.to ?? packageFile('packages')),
    };
  } catch (error) {
    throw usageError(`${reasonOf(error)}; ${USAGE}`);
  }
}

/** A package gets its name only when it is whole. */
function buildFor(processor: Processor, { formats, folder }: BuildOptions): void {
  const workFolder = mkdtempSync(join(folder, '.building-'));
  try {
    const tree = makeTree(workFolder, processor);
    for (const format of formats) {
      const draft = MAKERS[format](tree, workFolder);
      const path = join(folder, basename(draft));
      renameSync(draft, path);
      console.log(path);
    }
  } finally {
    rmSync(workFolder, { recursive: true, force: true });
  }
}

void runProgram('package', async () => {
  const options = readOptions();
  if (options.formats.includes('deb')) requireTool('dpkg-deb', 'install dpkg, or pass --format tar');
  mkdirSync(options.folder, { recursive: true });
  for (const processor of options.processors) buildFor(processor, options);
  return 0;
});
