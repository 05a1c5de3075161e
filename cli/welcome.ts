// What `tapewire serve` prints when it is ready.
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { tapeInDrive } from '../devices/virtual/tape-library.js';
import type { TapeServer } from '../server/server.js';
import { storageFor } from '../server/storage.js';
import { ignoring } from '../shared/system/errors.js';
import { packageFile } from '../shared/system/folders.js';
import { printable, shellQuoted } from '../shared/text/quoting.js';

/** Every terminal has these folders on its PATH. This process's own PATH says nothing of another terminal's. */
const USUAL_PROGRAM_FOLDERS = ['/usr/bin', '/usr/local/bin'];

async function hasBlankTape(server: TapeServer): Promise<boolean> {
  try {
    const { store } = await storageFor({ data: server.data, store: server.store }, () => undefined);
    const name = await tapeInDrive(store, 0);
    const [tape] = name === undefined ? [] : await store.tapes([name]);
    return tape?.imageBytes === 0 && tape.problem === undefined;
  } catch {
    return false;
  }
}

function isInstalled(): boolean {
  const targetIn = (folder: string): string | undefined =>
    ignoring(['ENOENT', 'EACCES'], () => realpathSync(join(folder, 'tapewire')));
  return USUAL_PROGRAM_FOLDERS.some((folder) => targetIn(folder) === packageFile('bin/tapewire'));
}

function variableLines(url: string, tokenFile: string | undefined): string[] {
  const reachable = url.replace(/\/\/(0\.0\.0\.0|\[::\]):/, '//localhost:');
  const lines = [`export TAPEWIRE_SERVER=${shellQuoted(reachable)}`];
  if (!isInstalled()) lines.unshift(`export PATH=${shellQuoted(packageFile('bin'))}:"$PATH"`);
  if (tokenFile && !url.startsWith('ssh')) lines.push(`export TAPEWIRE_TOKEN_FILE=${shellQuoted(tokenFile)}`);
  return lines;
}

/** The README's example. */
function roundTripLines(address: string): string[] {
  return [
    `tapewire run tar -cvf ${address} -C ${shellQuoted(packageFile(''))} README.md`,
    'restored=$(mktemp -d)',
    `tapewire tar -xvf ${address} -C "$restored"`,
    `cmp ${shellQuoted(packageFile('README.md'))} "$restored/README.md" && echo restored whole`,
  ];
}

/** Returns lines that are safe to paste: they write only to a new file, or to a tape that is blank. */
async function example(server: TapeServer): Promise<string[]> {
  const { urls, tokenFile, exports } = server;
  const url = urls.tcp ?? urls.ws ?? Object.values(urls)[0];
  const [first] = exports;
  if (!url || !first) return [];
  const isFolder = first.endsWith('/');
  const writes = isFolder || (first === '/dev/rmt0' && (await hasBlankTape(server)));
  const device = isFolder ? `${first}tapewire-trial-${Date.now()}.tar` : first;
  const address = shellQuoted(`localhost:${device}`);
  const purpose = writes ? 'To try a backup and a restore' : 'To see what is on the tape';
  const commands = writes ? roundTripLines(address) : [`tapewire tape map ${address}`];
  const lines = [...variableLines(url, tokenFile), ...commands];
  return ['', `${purpose}, paste these lines into another terminal:`, '', ...lines.map((line) => `  ${line}`), ''];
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
