// Reading without changing access times. Putting a time back afterwards would change the file's ctime instead.
import { hasCode } from '../../shared/system/errors.js';
import type { Reporter } from '../reporter.js';
import { needLinux } from './file-calls.js';

export const O_NOATIME = 0o1000000;

/** `open` is given the extra flag. Only a file's owner and root may use it; for others the file is still read. */
export function openKeepingAtime<T>(name: string, reporter: Reporter, open: (flag: number) => T): T {
  needLinux('unchanged access times');
  try {
    return open(O_NOATIME);
  } catch (error) {
    if (!hasCode(error, 'EPERM')) throw error;
  }
  reporter.reportProblem(name, 'EPERM', 'its access time cannot be kept, as it belongs to another user');
  return open(0);
}
