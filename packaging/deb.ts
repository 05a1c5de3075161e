import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { version } from '../cli/program.js';
import { packageFile } from '../shared/system/folders.js';
import { KIB } from '../shared/text/sizes.js';
import { putFile, runTool, setUsualModes } from './tools.js';
import { PRIVATE_FOLDER, writeLaunchers, ZSH_FOLDER, type Tree } from './tree.js';

const ARCHITECTURES = { x64: 'amd64', arm64: 'arm64' };
const SCRIPTS = ['postinst', 'prerm', 'postrm'];
const DEBIAN_ZSH_FOLDER = 'share/zsh/vendor-completions';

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

function addControlFiles(root: string, architecture: string): void {
  const sums: string[] = [];
  let installedKib = 0;
  for (const path of plainFilesIn(root)) {
    const content = readFileSync(join(root, path));
    sums.push(`${createHash('md5').update(content).digest('hex')}  ${path}\n`);
    installedKib += Math.ceil(content.length / KIB);
  }
  const fields = `Version: ${version()}\nArchitecture: ${architecture}\nInstalled-Size: ${installedKib}\n`;
  putFile(join(root, 'DEBIAN/control'), readFileSync(packageFile('packaging/debian/control'), 'utf8') + fields);
  putFile(join(root, 'DEBIAN/md5sums'), sums.join(''));
  for (const script of SCRIPTS) {
    putFile(join(root, 'DEBIAN', script), readFileSync(packageFile(`packaging/debian/${script}`)), 0o755);
  }
}

/** Returns the package's path. The tree is moved into the package, so this format must come last. */
export function makeDeb(tree: Tree, workFolder: string): string {
  const architecture = ARCHITECTURES[tree.processor];
  const path = join(workFolder, `tapewire_${version()}_${architecture}.deb`);
  const root = join(workFolder, 'root');
  writeLaunchers(tree, `#!/usr/${PRIVATE_FOLDER}/node --`);
  renameSync(join(tree.path, ZSH_FOLDER), join(tree.path, DEBIAN_ZSH_FOLDER));
  mkdirSync(join(root, 'etc/tapewire'), { recursive: true });
  renameSync(tree.path, join(root, 'usr'));
  addControlFiles(root, architecture);
  setUsualModes(root);
  // Every dpkg reads gzip, and xz would take a minute longer.
  runTool('dpkg-deb', ['--root-owner-group', '-Zgzip', '-z6', '--build', root, path], workFolder);
  return path;
}
