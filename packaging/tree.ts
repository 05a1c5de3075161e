// The files of a package, laid out as below /usr or /usr/local. The tarball and the .deb contain the same tree.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { PROGRAM_PAGES } from '../cli/help/programs.js';
import { version } from '../cli/program.js';
import { TapeError } from '../shared/system/errors.js';
import { packageFile } from '../shared/system/folders.js';
import { bashCompletion } from './completion/bash.js';
import { zshCompletion } from './completion/zsh.js';
import { manPages } from './man-pages.js';
import { putFile, putLink, runTool } from './tools.js';

export const PROCESSORS = ['x64', 'arm64'] as const;
export type Processor = (typeof PROCESSORS)[number];

export interface Tree {
  path: string;
  processor: Processor;
}

/** Tapewire itself and its Node, relative to the tree. */
export const PRIVATE_FOLDER = 'lib/tapewire';
export const ZSH_FOLDER = 'share/zsh/site-functions';
export const PROGRAMS = PROGRAM_PAGES.map(({ name }) => name);

const DOC_FOLDER = 'share/doc/tapewire';
/** All that the programs read while they run. The server's first example stores README.md. */
const RUNTIME_FILES = ['bin', 'dist', 'server/web/page', 'README.md'];
const DOCUMENTS = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'LICENSE', 'docs', 'deploy', 'docker/compose.yaml'];

function copyFromProject(paths: string[], target: string): void {
  for (const path of paths) cpSync(packageFile(path), join(target, path), { recursive: true });
}

/** npm checks each download against the lock file. No install script runs, so nothing is built for this machine. */
function installLocked(source: string, target: string, processor: Processor): void {
  for (const name of ['package.json', 'package-lock.json']) cpSync(join(source, name), join(target, name));
  const platform = ['--os=linux', `--cpu=${processor}`, '--libc=glibc'];
  const choice = ['--omit=dev', '--omit=peer', '--include=optional', '--ignore-scripts', '--no-bin-links'];
  const quiet = ['--no-audit', '--no-fund', '--prefer-offline', '--loglevel=error'];
  runTool('npm', ['ci', '--prefix', target, ...platform, ...choice, ...quiet], target);
  rmSync(join(target, 'package-lock.json'));
}

/** Returns a module's path, or throws: npm silently skips an optional package that it could not get. */
function installedModule(folder: string, name: string): string {
  const path = join(folder, 'node_modules', name);
  if (existsSync(path)) return path;
  throw new TapeError('ENOENT', `npm did not install ${name}; check the network, and that npm is 10 or later`);
}

function addTapewire({ path, processor }: Tree): void {
  const folder = join(path, PRIVATE_FOLDER);
  copyFromProject(RUNTIME_FILES, folder);
  rmSync(join(folder, 'dist/packaging'), { recursive: true });
  installLocked(packageFile(''), folder, processor);
  installedModule(folder, `@koromix/koffi-linux-${processor}`);
  for (const sum of ['crc32', 'xxhash']) installedModule(folder, `@node-rs/${sum}-linux-${processor}-gnu`);
  for (const program of PROGRAMS) putLink(join(path, 'bin', program), `../${PRIVATE_FOLDER}/bin/${program}`);
}

function addNode({ path, processor }: Tree, workFolder: string): void {
  const download = join(workFolder, 'node');
  mkdirSync(download);
  installLocked(packageFile('packaging/node'), download, processor);
  const node = installedModule(download, `node-linux-${processor}`);
  renameSync(join(node, 'bin/node'), join(path, PRIVATE_FOLDER, 'node'));
  cpSync(join(node, 'LICENSE'), join(path, DOC_FOLDER, 'LICENSE.node'));
}

/** The settings are only examples. A file in /etc/tapewire would change what every `tapewire-rmt` may open. */
function addDocuments({ path }: Tree): void {
  const folder = join(path, DOC_FOLDER);
  copyFromProject(DOCUMENTS, folder);
  putLink(join(folder, 'examples'), 'deploy');
  const notice = `Node has its licence in LICENSE.node, and each library in ${PRIVATE_FOLDER}/node_modules has its own.`;
  putFile(join(folder, 'copyright'), `${readFileSync(packageFile('LICENSE'), 'utf8')}\n${notice}\n`);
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

export function makeTree(workFolder: string, processor: Processor): Tree {
  const tree = { path: join(workFolder, 'tree'), processor };
  addTapewire(tree);
  addDocuments(tree);
  addNode(tree, workFolder);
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
