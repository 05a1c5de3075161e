import { statSync } from 'node:fs';
import { DataFolder } from '../devices/virtual/data-folder.js';
import { readDriveFile } from '../devices/virtual/drive-file.js';
import { tapesHeldBy } from '../devices/virtual/tape-library.js';
import type { TapeServer } from '../server/server.js';
import { packageFile } from '../shared/system/folders.js';
import { printable, shellQuoted } from '../shared/text/quoting.js';

function holdsBlankTape(data: string): boolean {
  try {
    const folder = new DataFolder(data);
    const [tape] = tapesHeldBy(readDriveFile(folder.drivePath(0)));
    return tape !== undefined && statSync(folder.imagePath(tape)).size === 0;
  } catch {
    return false;
  }
}

/** A command that is safe to paste: it writes only to a tape that is blank. */
function example({ urls, tokenFile, exports, data }: TapeServer): string[] {
  const url = urls.tcp ?? urls.ws ?? Object.values(urls)[0];
  const [first] = exports;
  if (!url || !first) return [];
  const writes = first.endsWith('/') || (first === '/dev/rmt0' && holdsBlankTape(data));
  const device = first.endsWith('/') ? `${first}tapewire-trial-${Date.now()}.tar` : first;
  const words = [
    `TAPEWIRE_SERVER=${shellQuoted(url.replace(/\/\/(0\.0\.0\.0|\[::\]):/, '//localhost:'))}`,
    ...(tokenFile && !url.startsWith('ssh') ? [`TAPEWIRE_TOKEN_FILE=${shellQuoted(tokenFile)}`] : []),
    `tar --rsh-command=${shellQuoted(packageFile('bin/tapewire-rsh'))}`,
    `${writes ? '-cvf' : '-tvf'} ${shellQuoted(`localhost:${device}`)}`,
    ...(writes ? [`-C ${shellQuoted(packageFile(''))} README.md`] : []),
  ];
  return [
    '',
    writes ? 'Try a backup, in another terminal:' : 'List the tape, in another terminal:',
    `  ${words.join(' ')}`,
  ];
}

export function welcome(server: TapeServer, { auth, file }: { auth?: boolean; file: string | undefined }): string[] {
  const { urls, exports, data, tokenFile, authorizedKeys } = server;
  return [
    'Tapewire is ready.',
    ...Object.values(urls).map((url) => `  listening  ${url}`),
    ...[urls.ws, urls.wss].flatMap((url) => (url ? `  status     ${url.replace('ws', 'http')}/` : [])),
    `  devices    ${exports.join(' ') || 'none'}`,
    `  data       ${data}`,
    `  token      ${tokenFile ?? (auth === false ? 'not needed (--no-auth)' : 'as set')}`,
    ...(file ? [`  settings   ${file}`] : []),
    ...(urls.ssh ? [`  ssh keys   ${authorizedKeys}`] : []),
    ...example(server),
  ].map(printable);
}
