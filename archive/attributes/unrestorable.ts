import type { Reporter } from '../reporter.js';
import { FLAGS_RECORD } from '../tar/flag-names.js';
import type { PaxRecords } from '../tar/pax.js';

/** The flags that protect a file, in the spellings of BSD and Linux. The others are hints, or the file system's own. */
const PROTECTING_FLAG = /^(s|u)?(chg|change|immutable|appnd|append|unlnk|unlink)$|^u?(rdonly|readonly)$/;

export function reportUnrestorable(name: string, records: PaxRecords, restoresAcls: boolean, reporter: Reporter): void {
  for (const [key, value] of records) {
    if (key === 'SCHILY.acl.ace' && value.length > 0 && restoresAcls) {
      reporter.problem(name, 'ERR_FORMAT', 'its NFSv4 ACL is not restored; use bsdtar, or leave it out with --no-acls');
    }
    if (key !== FLAGS_RECORD || value.length === 0) continue;
    const protecting = value
      .toString()
      .split(/[, ]+/)
      .filter((flag) => PROTECTING_FLAG.test(flag));
    if (protecting.length > 0) {
      reporter.problem(
        name,
        'ERR_FORMAT',
        `its file flags (${protecting.join()}) are not restored; use bsdtar, or "tapewire restore" for a backup`,
      );
    }
  }
}
