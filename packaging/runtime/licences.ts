// The licences of a Node and of its libraries.
import { existsSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { licenceFilesOf, ownerOf, type CondaPackage } from './conda.js';
import { unfit } from './source.js';

export interface Licence {
  name: string;
  version: string;
  /** The licence's SPDX name. */
  terms: string;
  files: string[];
}

/** Where the makers' tarball has it, and where NodeSource's packages do. */
const PLACES = ['LICENSE', 'share/doc/nodejs/LICENSE', 'share/doc/nodejs/copyright'];

const unknownLicence = (path: string): Error => unfit(`the licence of ${basename(path)} is not known`);

/** The makers' LICENSE covers all that is built into Node or libnode, and no other library. */
export function makersLicence(libraries: string[], prefix: string, version: string): Licence {
  const other = libraries.find((library) => !basename(library).startsWith('libnode.'));
  if (other !== undefined) throw unknownLicence(other);
  const isNodes = (path: string): boolean => existsSync(path) && readFileSync(path, 'utf8').includes('Node.js');
  const path = PLACES.map((place) => join(prefix, place)).find(isNodes);
  if (path === undefined) throw unfit("Node's LICENSE is not in the folder above the program's");
  return { name: 'nodejs', version, terms: 'MIT', files: [path] };
}

export function condaLicences(paths: string[], prefix: string, packages: CondaPackage[]): Licence[] {
  const owners = paths.map((path) => {
    const found = ownerOf(path, prefix, packages);
    if (!found) throw unknownLicence(path);
    return found.owner;
  });
  return [...new Set(owners)].map((owner) => {
    const { name, version, license } = owner;
    return { name, version, terms: license, files: licenceFilesOf(owner, prefix) };
  });
}
