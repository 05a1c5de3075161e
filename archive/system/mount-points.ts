// The kernel's list of mounts, of this machine or of another.
import { lstatSync, readFileSync } from 'node:fs';
import { ignoring } from '../../shared/system/errors.js';
import { decodeName, fsPath, isInside } from '../../shared/text/names.js';
import { joinDevice } from './file-calls.js';
import { parentOf } from './paths.js';

export interface Mount {
  id: number;
  device: bigint;
  path: string;
  /** The file system's type, such as `ext4`. */
  type: string;
  /** For an overlay: the folder that takes its changes. */
  upperFolder: string | undefined;
}

/** A `system` mount is the kernel's own, with nothing to back up. A `remote` one is served by a host or a program. */
export type MountKind = 'local' | 'system' | 'remote';

const SYSTEM_TYPES = new Set(
  [
    'proc sysfs devtmpfs devpts cgroup cgroup2 securityfs debugfs tracefs configfs pstore bpf mqueue hugetlbfs',
    'fusectl binfmt_misc binder efivarfs selinuxfs smackfs nsfs rpc_pipefs nfsd resctrl xenfs functionfs',
  ].flatMap((line) => line.split(' ')),
);
/** The system keeps its run-time files in a tmpfs here, and makes them anew at each boot. */
const RUN_TIME_FOLDERS = ['/dev', '/run'];
/** What lies behind `autofs` is not known until it is mounted. */
const REMOTE_TYPE =
  /^(fuse|nfs|cifs|smb|ncpfs|9p|virtiofs|vboxsf|vmhgfs|prl_fs|drvfs|ceph|afs|coda|lustre|gpfs|beegfs|pvfs2|autofs)/;
/** Only a blank ends a field, whatever else a name contains. */
const MOUNT_LINE = /^(\d+) \d+ (\d+):(\d+) [^ ]+ ([^ ]+) .*? - ([^ ]+)/s;

function unescaped(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

export function kindOfMount({ type, path }: Mount): MountKind {
  if (SYSTEM_TYPES.has(type) || (type === 'tmpfs' && RUN_TIME_FOLDERS.includes(path))) return 'system';
  return REMOTE_TYPE.test(type) ? 'remote' : 'local';
}

function ownList(): string {
  return decodeName(ignoring(['ENOENT', 'EACCES'], () => readFileSync('/proc/self/mountinfo')) ?? Buffer.alloc(0));
}

/** A snapshot of the mount table. Its paths are real paths. */
export class MountPoints {
  private readonly byId = new Map<number, Mount>();
  /** Of several mounts on one path, only the topmost. */
  private readonly byPath = new Map<string, Mount>();

  /** `list` is in the form of /proc/self/mountinfo. */
  constructor(list = ownList()) {
    for (const line of list.split('\n')) {
      const [, id, major, minor, path, type] = MOUNT_LINE.exec(line) ?? [];
      if (path === undefined || type === undefined) continue;
      const upper = type === 'overlay' ? /[ ,]upperdir=([^,]+)/.exec(line)?.[1] : undefined;
      const mount = {
        id: Number(id),
        device: joinDevice(Number(major), Number(minor)),
        path: unescaped(path),
        type,
        upperFolder: upper && unescaped(upper),
      };
      this.byId.set(mount.id, mount);
      this.byPath.set(mount.path, mount);
    }
  }

  /** Returns the mounts below `folder`, outermost first. Touches none of them, since a stale mount would hang. */
  within(folder: string): Mount[] {
    const inside = [...this.byPath.values()].filter(({ path }) => path !== folder && isInside(path, folder));
    return inside.sort((a, b) => a.path.length - b.path.length);
  }

  get isEmpty(): boolean {
    return this.byId.size === 0;
  }

  /** Whether what is mounted there can be reached by no other path. */
  isOnlyMountOfDevice(path: string): boolean {
    const own = this.at(path);
    return (
      own !== undefined && ![...this.byId.values()].some(({ id, device }) => id !== own.id && device === own.device)
    );
  }

  at(path: string): Mount | undefined {
    return this.byPath.get(path);
  }

  /** The mount that a path lies in. */
  containing(path: string): Mount | undefined {
    let folder = path;
    while (folder !== '/' && !this.byPath.has(folder)) folder = parentOf(folder);
    return this.byPath.get(folder);
  }

  /** The mount that a file lies in. A subvolume has a device that no mount lists. */
  of({ mount, dev }: { mount?: number | undefined; dev: bigint }): Mount | undefined {
    return mount === undefined ? [...this.byId.values()].find(({ device }) => device === dev) : this.byId.get(mount);
  }

  /** Returns this list's entry for a mount, whose path changes if a folder above it is renamed. */
  find({ id, device }: Mount): Mount | undefined {
    const mount = this.byId.get(id);
    return mount?.device === device ? mount : undefined;
  }

  /** Whether a folder on this machine is a mount point or a subvolume. */
  has(folder: string): boolean {
    if (folder === '/' || this.byPath.has(folder)) return true;
    const deviceOf = (path: string): number | undefined =>
      ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'ENAMETOOLONG'], () => lstatSync(fsPath(path)).dev);
    const own = deviceOf(folder);
    return own !== undefined && own !== (deviceOf(`${folder}/..`) ?? own);
  }
}
