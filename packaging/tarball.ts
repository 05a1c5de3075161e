import { join } from 'node:path';
import { version } from '../cli/program.js';
import { runTool, setUsualModes } from './tools.js';
import { RUNTIME_FOLDER, writeLaunchers, type Tree } from './tree.js';

/**
 * The tarball works from any folder, so a shell must find its Node. The shell reads the second line as two commands,
 * and Node then reads it as a string and a comment. One file keeps the name that it was called by, which
 * `tapewire run` relies on.
 */
const LAUNCHER_HEADER = `#!/bin/sh
':' //; own=$(command -p readlink -f -- "$0"); exec "\${own%/bin/*}/${RUNTIME_FOLDER}/bin/node" -- "$0" "$@"`;

/** Returns the tarball's path. */
export function makeTarball(tree: Tree, workFolder: string): string {
  const name = `tapewire-${version()}-linux-${tree.processor}`;
  const path = join(workFolder, `${name}.tar.gz`);
  writeLaunchers(tree, LAUNCHER_HEADER);
  setUsualModes(tree.path);
  const owners = ['--owner=0', '--group=0', '--numeric-owner'];
  const underName = `--transform=s,^\\.,${name},S`;
  runTool('tar', ['-czf', path, '--sort=name', ...owners, underName, '.'], tree.path);
  return path;
}
