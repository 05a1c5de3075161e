// The files of a package, laid out as below /usr or /usr/local. The tarball and the .deb contain the same tree.
import { cpSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { PROGRAM_PAGES } from '../cli/help/programs.js';
import { version } from '../cli/program.js';
import { packageFile } from '../shared/system/folders.js';
import { bashCompletion } from './completion/bash.js';
import { zshCompletion } from './completion/zsh.js';
import { manPages } from './man-pages.js';
import { addModules } from './modules.js';
import type { Processor, Runtime } from './runtime/runtime.js';
import { putFile, putLink } from './tools.js';

export interface Tree {
  path: string;
  processor: Processor;
}

/** Tapewire itself and its Node, relative to the tree. */
export const PRIVATE_FOLDER = 'lib/tapewire';
/** The Node's folder, relative to the private one. */
export const RUNTIME_FOLDER = 'runtime';
export const ZSH_FOLDER = 'share/zsh/site-functions';
export const PROGRAMS = PROGRAM_PAGES.map(({ name }) => name);

export const DOC_FOLDER = 'share/doc/tapewire';
/** All that the programs read while they run. The server's first example stores README.md. */
const RUNTIME_FILES = ['bin', 'dist', 'server/web/page', 'README.md'];
const DOCUMENTS = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'LICENSE', 'docs', 'deploy', 'docker/compose.yaml'];

function copyFromProject(paths: string[], target: string): void {
  const filter = (source: string): boolean => !source.endsWith('.d.ts');
  for (const path of paths) cpSync(packageFile(path), join(target, path), { recursive: true, filter });
}

function addTapewire({ path, processor }: Tree): void {
  const folder = join(path, PRIVATE_FOLDER);
  copyFromProject(RUNTIME_FILES, folder);
  rmSync(join(folder, 'dist/packaging'), { recursive: true });
  addModules(folder, processor);
  for (const program of PROGRAMS) putLink(join(path, 'bin', program), `../${PRIVATE_FOLDER}/bin/${program}`);
}

function addRuntime({ path }: Tree, runtime: Runtime): void {
  renameSync(runtime.path, join(path, PRIVATE_FOLDER, RUNTIME_FOLDER));
  for (const { name, files } of runtime.licences) {
    const folder = join(path, DOC_FOLDER, 'licences', name);
    for (const file of files) cpSync(file, join(folder, basename(file)), { recursive: true, dereference: true });
  }
}

function addCopyright({ path }: Tree, { licences }: Runtime): void {
  const lines = [
    readFileSync(packageFile('LICENSE'), 'utf8'),
    `The libraries in ${PRIVATE_FOLDER}/node_modules have their licences with them.`,
    `${PRIVATE_FOLDER}/${RUNTIME_FOLDER} holds these, whose licences are in licences/:`,
    '',
    ...licences.map((licence) => `  ${licence.name} ${licence.version} (${licence.terms})`),
  ];
  if (licences.some(({ terms }) => terms.includes('GPL') || terms.includes('Apache'))) {
    lines.push('', 'Debian also has the GPL and the Apache licence in /usr/share/common-licenses.');
  }
  putFile(join(path, DOC_FOLDER, 'copyright'), `${lines.join('\n')}\n`);
}

/** The settings are only examples. A file in /etc/tapewire would change what every `tapewire-rmt` may open. */
function addDocuments({ path }: Tree): void {
  const folder = join(path, DOC_FOLDER);
  copyFromProject(DOCUMENTS, folder);
  putLink(join(folder, 'examples'), 'deploy');
}

function addUnits({ path }: Tree): void {
  const units = readdirSync(packageFile('deploy')).filter((name) => /\.(service|timer)$/.test(name));
  for (const unit of units) cpSync(packageFile(`deploy/${unit}`), join(path, 'lib/systemd/system', unit));
}

function addHelp({ path }: Tree): void {
  for (const { name, section, source } of manPages(PROGRAM_PAGES, version(), new Date())) {
    putFile(join(path, `share/man/man${section}/${name}.${section}.gz`), gzipSync(source, { level: 9 }));
  }
  for (const page of PROGRAM_PAGES) {
    putFile(join(path, 'share/bash-completion/completions', page.name), bashCompletion(page));
    putFile(join(path, ZSH_FOLDER, `_${page.name}`), zshCompletion(page));
  }
}

export function makeTree(workFolder: string, runtime: Runtime): Tree {
  const tree = { path: join(workFolder, 'tree'), processor: runtime.processor };
  addTapewire(tree);
  addDocuments(tree);
  addRuntime(tree, runtime);
  addCopyright(tree, runtime);
  addUnits(tree);
  addHelp(tree);
  return tree;
}

/** Makes the programs start the package's own Node, by putting `header` in place of their first line. */
export function writeLaunchers({ path }: Tree, header: string): void {
  for (const program of PROGRAMS) {
    const original = readFileSync(packageFile(`bin/${program}`), 'utf8');
    const body = original.slice(original.indexOf('\n'));
    putFile(join(path, PRIVATE_FOLDER, 'bin', program), header + body, 0o755);
  }
}
