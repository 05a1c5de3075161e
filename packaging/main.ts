// `npm run package`: builds a tarball and a .deb that carry this Node, or the one that `--node` names.
import { mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { complain, runProgram } from '../cli/program.js';
import { reasonOf, toTapeError, usageError } from '../shared/system/errors.js';
import { packageFile } from '../shared/system/folders.js';
import { makeDeb } from './deb.js';
import { endOfLifeWarning } from './runtime/releases.js';
import { takeRuntime, type Runtime } from './runtime/runtime.js';
import { makeTarball } from './tarball.js';
import { requireTool } from './tools.js';
import { makeTree } from './tree.js';

const USAGE = 'usage: npm run package -- [--node TARBALL|FOLDER|PROGRAM] [--format tar|deb] [--to FOLDER]';
const MAKERS = { tar: makeTarball, deb: makeDeb };
const FORMATS = ['tar', 'deb'] as const;
type Format = (typeof FORMATS)[number];

interface BuildOptions {
  node: string;
  formats: Format[];
  folder: string;
}

/** Returns the values that a flag chose, or all of them if it is absent. */
function chosenFrom<T extends string>(all: readonly T[], given: string[] | undefined): T[] {
  const unknown = given?.find((word) => !all.includes(word as T));
  if (unknown !== undefined) throw new Error(`"${unknown}" is not one of ${all.join(', ')}`);
  return all.filter((word) => given?.includes(word) ?? true);
}

/** npm runs a script in the project's root, wherever the user typed the command. */
function typedPath(path: string): string {
  const { npm_lifecycle_event: script, INIT_CWD = '' } = process.env;
  if (path === '') throw new Error('a path is empty');
  return resolve(script === 'package' ? INIT_CWD : '', path);
}

function readOptions(): BuildOptions {
  const text = { type: 'string' } as const;
  try {
    const { values } = parseArgs({ options: { node: text, format: { ...text, multiple: true }, to: text } });
    return {
      node: typedPath(values.node ?? process.execPath),
      formats: chosenFrom(FORMATS, values.format),
      folder: typedPath(values.to ?? packageFile('packages')),
    };
  } catch (error) {
    throw usageError(`${reasonOf(error)}; ${USAGE}`);
  }
}

function runtimeFrom(node: string, workFolder: string): Runtime {
  try {
    return takeRuntime(node, workFolder);
  } catch (error) {
    throw toTapeError(error, { address: node });
  }
}

/** A package gets its name only when it is whole. */
function build({ node, formats, folder }: BuildOptions): void {
  const workFolder = mkdtempSync(join(folder, '.building-'));
  try {
    const runtime = runtimeFrom(node, workFolder);
    const warning = endOfLifeWarning(runtime.version, new Date());
    if (warning) complain('package', `warning: ${warning}`);
    const tree = makeTree(workFolder, runtime);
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
  requireTool('readelf', 'install binutils');
  mkdirSync(options.folder, { recursive: true });
  build(options);
  return 0;
});
