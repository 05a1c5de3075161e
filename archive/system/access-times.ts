// Reading without changing access times. Putting a time back afterwards would change the file's ctime instead.
import { closeSync, constants, openSync } from 'node:fs';
import { hasCode, TapeError } from '../../shared/system/errors.js';
import { native } from '../../shared/system/libc.js';
import { fsPath } from '../../shared/text/names.js';
import type { Job } from '../job.js';
import { needLinux } from './file-calls.js';
import { inByteOrder, namesIn } from './folders.js';

const O_NOATIME = 0o1000000;
/** In a `struct dirent`. */
const RECORD_LENGTH_AT = 16;
const NAME_AT = 19;

type Call = (argument: unknown) => unknown;

let calls: Record<'open' | 'read' | 'close', Call> | undefined;

/** Node lists a folder only by its name, and so cannot be given the flag. This closes `fd`. */
function namesInOpenFolder(fd: number): string[] {
  const { koffi, libc } = native();
  calls ??= {
    open: libc.func('void *fdopendir(int)') as Call,
    read: libc.func('void *readdir(void *)') as Call,
    close: libc.func('int closedir(void *)') as Call,
  };
  const folder = calls.open(fd);
  if (!folder) {
    closeSync(fd);
    throw new TapeError('EIO', 'the folder cannot be listed');
  }
  const names: Buffer[] = [];
  for (;;) {
    koffi.errno(0);
    const entry = calls.read(folder);
    if (!entry) break;
    const length = (koffi.decode(entry, RECORD_LENGTH_AT, 'uint16') as number) - NAME_AT;
    const padded = Buffer.from(koffi.decode(entry, NAME_AT, 'uint8', length) as Uint8Array);
    names.push(padded.subarray(0, padded.indexOf(0)));
  }
  const hasFailed = koffi.errno() !== 0;
  calls.close(folder);
  if (hasFailed) throw new TapeError('EIO', 'the folder cannot be listed to its end');
  return inByteOrder(names).filter((name) => name !== '.' && name !== '..');
}

/** `open` is given the extra flag. Only a file's owner and root may use it; for others the file is still read. */
export function openUnseen<T>(name: string, job: Job, open: (flag: number) => T): T {
  needLinux('unchanged access times');
  try {
    return open(O_NOATIME);
  } catch (error) {
    if (!hasCode(error, 'EPERM')) throw error;
  }
  job.problem(name, 'EPERM', 'its access time cannot be kept, as it belongs to another user');
  return open(0);
}

/** As `namesIn`. */
export function namesInUnseen(folder: string, name: string, job: Job): string[] {
  return openUnseen(name, job, (flag) => {
    if (flag === 0) return namesIn(folder);
    return namesInOpenFolder(openSync(fsPath(folder), constants.O_RDONLY | constants.O_DIRECTORY | flag));
  });
}
