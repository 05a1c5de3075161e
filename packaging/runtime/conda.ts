// A Node from conda-forge. Each of its libraries is a conda package, which conda-meta/ describes.
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join, relative } from 'node:path';
import { TapeError } from '../../shared/system/errors.js';

export interface CondaPackage {
  name: string;
  version: string;
  license: string;
  files: string[];
  extracted_package_dir: string;
  paths_data: { paths: { _path: string; sha256?: string; sha256_in_prefix?: string }[] };
}

/** Only root can make a path below it, and the makers' own builds look for OpenSSL's files in /etc/ssl too. */
const SAFE_PREFIX = '/etc';
/** conda's packages of GCC's libraries hold only the exception to this licence. */
const GPL_3 = '/usr/share/common-licenses/GPL-3';

export function condaPackagesIn(prefix: string): CondaPackage[] {
  const folder = join(prefix, 'conda-meta');
  if (!existsSync(folder)) return [];
  const records = readdirSync(folder).filter((name) => name.endsWith('.json'));
  return records.map((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')) as CondaPackage);
}

/** Returns the file's package, and whether conda wrote the prefix into the file when it installed it. */
export function ownerOf(
  path: string,
  prefix: string,
  packages: CondaPackage[],
): { owner: CondaPackage; holdsPrefix: boolean } | undefined {
  const name = relative(prefix, realpathSync(path));
  const owner = packages.find(({ files }) => files.includes(name));
  const entry = owner?.paths_data.paths.find(({ _path }) => _path === name);
  return owner && { owner, holdsPrefix: entry?.sha256 !== entry?.sha256_in_prefix };
}

/** Most licences are only in conda's cache of unpacked packages. */
export function licenceFilesOf(owner: CondaPackage, prefix: string): string[] {
  if (!existsSync(join(owner.extracted_package_dir, 'info'))) {
    const cause = `the licence of ${owner.name} is no longer in conda's cache`;
    throw new TapeError('ENOENT', `${cause}; create the environment again, and clean the cache only afterwards`);
  }
  const folder = join(owner.extracted_package_dir, 'info/licenses');
  const cached = existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [];
  const installed = owner.files.filter((name) => name.startsWith('share/licenses/')).map((name) => join(prefix, name));
  const common = owner.license.startsWith('GPL-3') && existsSync(GPL_3) ? [GPL_3] : [];
  return [...cached, ...installed, ...common];
}

/**
 * Takes the prefix out of a file's C strings. OpenSSL would read its settings from there, and those can name code to
 * load. conda left NULs behind each such string, so the new one fits even where it is the longer.
 */
export function replacePrefix(content: Buffer, prefix: string): void {
  for (let at = content.indexOf(prefix); at >= 0; at = content.indexOf(prefix, at + 1)) {
    const end = content.indexOf(0, at);
    const text = content.toString('utf8', at, end).replaceAll(prefix, SAFE_PREFIX);
    content.fill(0, at, end).write(text, at);
  }
}
