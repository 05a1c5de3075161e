import { bucketAt } from '../devices/bucket-at.js';
import { DataFolder } from '../devices/virtual/data-folder.js';
import { tapeInDrive } from '../devices/virtual/tape-library.js';
import type { TapeServer } from '../server/server.js';
import { packageFile } from '../shared/system/folders.js';
import { printable, shellQuoted } from '../shared/text/quoting.js';

async function holdsBlankTape(server: TapeServer): Promise<boolean> {
  try {
    const store = (await bucketAt(server.store, {})) ?? new DataFolder(server.data);
    const name = await tapeInDrive(store, 0);
    const [tape] = name === undefined ? [] : await store.tapes([name]);
    return tape?.imageBytes === 0 && tape.problem === undefined;
  } catch {
    return false;
  }
}

/** A command that is safe to paste: it writes only to a tape that is blank. */
async function example(server: TapeServer): Promise<string[]> {
  const { urls, tokenFile, exports } = server;
  const url = urls.tcp ?? urls.ws ?? Object.values(urls)[0];
  const [first] = exports;
  if (!url || !first) return [];
  const writes = first.endsWith('/') || (first === '/dev/rmt0' && (await holdsBlankTape(server)));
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

export async function welcome(
  server: TapeServer,
  { auth, file }: { auth?: boolean; file: string | undefined },
): Promise<string[]> {
  const { urls, exports, data, store, tokenFile, authorizedKeys } = server;
  return [
    'Tapewire is ready.',
    ...Object.values(urls).map((url) => `  listening  ${url}`),
    ...[urls.ws, urls.wss].flatMap((url) => (url ? `  status     ${url.replace('ws', 'http')}/` : [])),
    `  devices    ${exports.join(' ') || 'none'}`,
    `  data       ${data}`,
    ...(store ? [`  store      ${store}`] : []),
    `  token      ${tokenFile ?? (auth === false ? 'not needed (--no-auth)' : 'as set')}`,
    ...(file ? [`  settings   ${file}`] : []),
    ...(urls.ssh ? [`  ssh keys   ${authorizedKeys}`] : []),
    ...(await example(server)),
  ].map(printable);
}
