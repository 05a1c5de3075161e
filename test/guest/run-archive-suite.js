// Runs in the guest: the suite of archive operations on the real driver, directly and behind both stock servers.
import { execFileSync } from 'node:child_process';
import { backupSuite } from './backup-suite.js';
import { ARCHIVE_CHECKS } from '../support/archive-suite.js';

for (const rmtCommand of [undefined, 'rmt-tar', 'rmt-dump']) {
  execFileSync('new-tape');
  const host = rmtCommand ? 'host:' : '';
  const place = {
    address: `${host}/dev/st0`,
    connect: { sshCommand: 'test/tools/local-shell', rmtCommand },
    isTape: true,
    noRewind: `${host}/dev/nst0`,
  };
  for (const check of Object.values(ARCHIVE_CHECKS.drive)) await check(place);
  console.log(`passed: ${rmtCommand ?? 'local'}`);
}
await backupSuite();
console.log('passed: backups');
