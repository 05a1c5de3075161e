// Runs in the guest: the suite of archive operations on the real driver, directly and behind both stock servers.
import { ARCHIVE_CHECKS } from '../support/archive-suite.js';
import { resetDrive, runChecks } from './checks.js';

for (const rmtCommand of [undefined, 'rmt-tar', 'rmt-dump']) {
  const host = rmtCommand ? 'host:' : '';
  const place = {
    address: `${host}/dev/st0`,
    connect: { sshCommand: 'test/tools/local-shell', rmtCommand },
    isTape: true,
    noRewind: `${host}/dev/nst0`,
  };
  const checks = Object.entries(ARCHIVE_CHECKS.drive).map(([title, check]) => [
    `${rmtCommand ?? 'local'}: ${title}`,
    () => check(place),
  ]);
  // Each check meets the tape that the one before has left.
  resetDrive();
  await runChecks(Object.fromEntries(checks), () => {});
}
