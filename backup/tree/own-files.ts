// A plan's own catalog and tapes are never stored. They change while they are read, and a tape would fill with itself.
import { closeSync, constants, existsSync, statSync } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { childOf, realPathOf } from '../../archive/system/paths.js';
import { byPath, nodePath, type Location } from '../../archive/system/location.js';
import { quickCalls } from '../../archive/system/quick-calls.js';
import { parseAddress, type Remote } from '../../client/address.js';
import { localOptions } from '../../client/drive-link.js';
import type { AddressOptions } from '../../client/open-address.js';
import { resolveRoute } from '../../client/route.js';
import { isImageName, isVirtualDriveName } from '../../shared/device/image-name.js';
import { attempt } from '../../shared/system/errors.js';
import { identityOf } from '../../shared/system/file-identity.js';
import { isLocked } from '../../shared/system/file-lock.js';
import { fsPath } from '../../shared/text/names.js';
import { belongsToCatalog } from '../catalog/catalog.js';
import { SPOOL_PREFIX } from '../names/copy-names.js';
import type { Plan } from '../plan/plan.js';

type NameTest = (name: string) => boolean;

/** The parts of a data folder that a backup writes to. */
const TAPE_FOLDERS = ['tapes', 'drives'];
const SIDE_FILE = /^(\.(sums|json|index|writing))?$/;
const everything: NameTest = () => true;

async function isThisMachine(remote: Remote, options: AddressOptions): Promise<boolean> {
  const host = (await resolveRoute(remote, options)).host.toLowerCase();
  const addresses = Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address));
  return ['localhost', hostname().toLowerCase(), ...addresses].includes(host) || /^127\.[\d.]+$/.test(host);
}

async function dataFolderOf(path: string, options: AddressOptions): Promise<string | undefined> {
  const local = isVirtualDriveName(path) ? await localOptions(path, options) : undefined;
  return local?.bucket ? undefined : local?.dataFolder;
}

function imageAt(path: string): [folder: string, isOwn: NameTest] {
  const image = attempt(() => realPathOf(path)) ?? path;
  const own = basename(image);
  return [dirname(image), (name) => name.startsWith(own) && SIDE_FILE.test(name.slice(own.length))];
}

async function foldersOfDrive(address: string, options: AddressOptions): Promise<[string, NameTest][]> {
  const { remote, inBucket, path } = parseAddress(address);
  if (inBucket || (remote && !(await isThisMachine(remote, options)))) return [];
  if (isImageName(path) && isAbsolute(path)) return [imageAt(path)];
  const dataFolder = remote ? undefined : await dataFolderOf(path, options);
  return dataFolder === undefined ? [] : TAPE_FOLDERS.map((name) => [join(dataFolder, name), everything]);
}

function beside({ folder, name, path }: Location, relative: string): Location {
  return { folder, name: childOf(name, `../${relative}`), path: childOf(path, `../${relative}`) };
}

function isFileLocked(file: Location): boolean {
  const fd = attempt(() => quickCalls().open(file, constants.O_RDONLY | constants.O_NONBLOCK, 0));
  if (fd === undefined) return false;
  try {
    return attempt(() => isLocked(fd)) ?? false;
  } finally {
    closeSync(fd);
  }
}

export class OwnFiles {
  private byIdentity: [identity: string, isOwn: NameTest][] | undefined;

  /** `served` lists the names of the run's tapes, if a server on this machine has them. */
  private constructor(
    private readonly folders: [path: string, isOwn: NameTest][],
    private readonly served: Iterable<string>,
  ) {}

  /** `tapeNames` grows as the run takes tapes. */
  static async of(plan: Plan, options: AddressOptions, tapeNames: Iterable<string> = []): Promise<OwnFiles> {
    const folders: [string, NameTest][] = [
      [plan.catalog, belongsToCatalog],
      [join(plan.catalog, 'logs'), (name) => belongsToCatalog(`logs/${name}`)],
    ];
    for (const { tape } of [plan, ...(plan.copies ?? [])]) folders.push(...(await foldersOfDrive(tape, options)));
    for (const { spool } of plan.copies ?? []) {
      if (spool) folders.push([spool, (name) => name.startsWith(SPOOL_PREFIX)]);
    }
    const { remote } = parseAddress(plan.tape);
    return new OwnFiles(folders, remote && (await isThisMachine(remote, options)) ? tapeNames : []);
  }

  /** Returns a test for the plan's own files in the folder, or undefined if the folder has none. */
  testFor(folder: Location, identity: string): NameTest | undefined {
    if (this.isServedFrom(folder)) return everything;
    // A data folder may have been made only when the archive was opened, so the paths are looked at late.
    this.byIdentity ??= this.folders.map(([path, isOwn]) => [identityAt(path) || 'none', isOwn]);
    const tests = this.byIdentity.filter(([own]) => own === identity).map(([, isOwn]) => isOwn);
    return tests.length > 0 ? (name) => tests.some((isOwn) => isOwn(name)) : undefined;
  }

  /** Whether a path is one of the plan's own files, or lies at any depth in one of its own folders. */
  hasPath(path: string): boolean {
    for (let inner = path; inner !== dirname(inner); inner = dirname(inner)) {
      const folder = dirname(inner);
      if (this.testFor(byPath(folder), identityAt(folder))?.(basename(inner))) return true;
    }
    return false;
  }

  /** A server does not say where its data folder is, so it is recognised by the run's tape being open in it. */
  private isServedFrom(folder: Location): boolean {
    if (!TAPE_FOLDERS.includes(basename(folder.path))) return false;
    const isOpen = (tape: string): boolean => isFileLocked(beside(folder, `tapes/${tape}.tap`));
    return existsSync(nodePath(beside(folder, 'drives'))) && [...this.served].some(isOpen);
  }
}

function identityAt(path: string): string {
  return attempt(() => identityOf(statSync(fsPath(path), { bigint: true }))) ?? '';
}
