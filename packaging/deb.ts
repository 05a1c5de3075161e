import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { version } from '../cli/program.js';
import { packageFile } from '../shared/system/folders.js';
import { KIB } from '../shared/text/sizes.js';
import { dependsOf } from './depends.js';
import { isElf } from './runtime/elf.js';
import { putFile, runTool, setUsualModes } from './tools.js';
import { DOC_FOLDER, PRIVATE_FOLDER, RUNTIME_FOLDER, writeLaunchers, ZSH_FOLDER, type Tree } from './tree.js';

const ARCHITECTURES = { x64: 'amd64', arm64: 'arm64' };
const SCRIPTS = ['postinst', 'prerm', 'postrm'];
const DEBIAN_ZSH_FOLDER = 'share/zsh/vendor-completions';

const debianFile = (name: string): string => readFileSync(packageFile(`packaging/debian/${name}`), 'utf8');

function plainFilesIn(root: string): string[] {
  // Unlike readdir's own recursion, this follows no link to a folder.
  const below = (folder: string): string[] =>
    readdirSync(join(root, folder)).flatMap((name) => {
      const path = join(folder, name);
      const stats = lstatSync(join(root, path));
      if (stats.isDirectory()) return below(path);
      return stats.isFile() ? [path] : [];
    });
  return below('.').sort();
}

/** Debian's tools read a changelog only in their own format. */
function addChangelog({ path }: Tree): void {
  const [, maintainer = ''] = /^Maintainer: (.*)$/m.exec(debianFile('control')) ?? [];
  const lines = [
    `tapewire (${version()}) unstable; urgency=medium`,
    '  * The changes and their upgrade steps are in CHANGELOG.md.',
    ` -- ${maintainer}  ${new Date().toUTCString().replace('GMT', '+0000')}\n`,
  ];
  putFile(join(path, DOC_FOLDER, 'changelog.gz'), gzipSync(lines.join('\n\n'), { level: 9 }));
}

function addControlFiles(root: string, architecture: string): void {
  const sums: string[] = [];
  const binaries: string[] = [];
  let installedKib = 0;
  for (const path of plainFilesIn(root)) {
    const content = readFileSync(join(root, path));
    sums.push(`${createHash('md5').update(content).digest('hex')}  ${path}\n`);
    if (isElf(content)) binaries.push(join(root, path));
    installedKib += Math.ceil(content.length / KIB);
  }
  const fields = [
    `Version: ${version()}`,
    `Architecture: ${architecture}`,
    `Installed-Size: ${installedKib}`,
    `Depends: ${dependsOf(binaries)}`,
  ];
  putFile(join(root, 'DEBIAN/control'), `${debianFile('control')}${fields.join('\n')}\n`);
  putFile(join(root, 'DEBIAN/md5sums'), sums.join(''));
  for (const script of SCRIPTS) {
    putFile(join(root, 'DEBIAN', script), debianFile(script), 0o755);
  }
}

/** Returns the package's path. The tree is moved into the package, so this format must come last. */
export function makeDeb(tree: Tree, workFolder: string): string {
  const architecture = ARCHITECTURES[tree.processor];
  const path = join(workFolder, `tapewire_${version()}_${architecture}.deb`);
  const root = join(workFolder, 'root');
  writeLaunchers(tree, `#!/usr/${PRIVATE_FOLDER}/${RUNTIME_FOLDER}/bin/node --`);
  addChangelog(tree);
  putFile(join(tree.path, 'share/lintian/overrides/tapewire'), debianFile('lintian-overrides'));
  renameSync(join(tree.path, ZSH_FOLDER), join(tree.path, DEBIAN_ZSH_FOLDER));
  mkdirSync(join(root, 'etc/tapewire'), { recursive: true });
  renameSync(tree.path, join(root, 'usr'));
  addControlFiles(root, architecture);
  setUsualModes(root);
  // Every dpkg reads gzip, and xz would take a minute longer.
  runTool('dpkg-deb', ['--root-owner-group', '-Zgzip', '-z6', '--build', root, path], workFolder);
  return path;
}
