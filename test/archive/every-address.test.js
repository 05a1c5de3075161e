import test from 'ava';
import { ARCHIVE_CHECKS } from '../support/archive-suite.js';
import { testWith } from '../support/needs.js';
import { oncePerFile } from '../support/once-per-file.js';
import { LOCAL_SHELL, tempFolder, tempPath } from '../support/programs.js';
import { serve } from '../support/servers.js';

const SCHEMES = ['tcp', 'ws', 'ssh'];
const exported = tempFolder();
const sharedServer = oncePerFile((t) => serve(t, ['--drives', String(SCHEMES.length), '--files', exported]));

/** The checks run one after another at one place, so that they overwrite old contents as real backups do. */
function testPlace(name, checks, findPlace, declare = test.serial) {
  const sharedPlace = oncePerFile(findPlace);
  for (const [title, check] of Object.entries(checks)) {
    declare(`${name}: ${title}`, async (t) => {
      await t.notThrowsAsync(check(await sharedPlace()));
    });
  }
}

testPlace('a local file', ARCHIVE_CHECKS.file, () => ({ address: tempPath('a.tar') }));
testPlace('a local image', ARCHIVE_CHECKS.image, () => ({ address: tempPath('a.tap'), isTape: true }));

for (const [drive, scheme] of SCHEMES.entries()) {
  testPlace(`a virtual tape over ${scheme}`, ARCHIVE_CHECKS.drive, async () => {
    const { urls, token, privateKey, hostKey } = await sharedServer();
    return {
      address: `${urls[scheme]}/dev/rmt${drive}`,
      noRewind: `${urls[scheme]}/dev/nrmt${drive}`,
      connect: { token, ssh: { privateKey, hostKey } },
      isTape: true,
    };
  });
}

testPlace('an exported file', ARCHIVE_CHECKS.file, async () => {
  const { urls, token } = await sharedServer();
  return { address: `${urls.tcp}${exported}/a.tar`, connect: { token } };
});

for (const rmtCommand of ['rmt-tar', 'rmt-dump']) {
  const findPlace = () => ({ address: `host:${tempPath('a')}`, connect: { sshCommand: LOCAL_SHELL, rmtCommand } });
  testPlace(`a file behind ${rmtCommand}`, ARCHIVE_CHECKS.stockFile, findPlace, testWith(rmtCommand));
}
