import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, realpathSync, statfsSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'tw-')));
const scratchFolders = [scratch];
// Node's own rm gives up on names that are not UTF-8, and on folders that tests have made read-only.
process.on('exit', () =>
  execFileSync('sh', ['-c', 'chmod -R u+rwX "$@"; rm -rf "$@"; true', 'sh', ...scratchFolders], { stdio: 'ignore' }),
);

// No test may see the settings or the tapes of the person who runs it.
for (const name of Object.keys(process.env)) {
  if (/^(TAPE|RSH$|RMT$|TAR_|SSH_AUTH_SOCK)/.test(name)) delete process.env[name];
}
Object.assign(process.env, {
  PATH: `${process.env.PATH}:/usr/sbin:/sbin`,
  XDG_DATA_HOME: join(scratch, 'data'),
  XDG_CONFIG_HOME: join(scratch, 'config'),
  XDG_STATE_HOME: join(scratch, 'state'),
  LC_ALL: 'C.UTF-8',
});

// With extra certificates, Node takes longer to read them than to start. Only tests that download need them.
const NODE_EXTRA_CA_CERTS = process.env.NODE_EXTRA_CA_CERTS || process.env.CERTIFICATES_FOR_DOWNLOADS;
delete process.env.NODE_EXTRA_CA_CERTS;

export function trustExtraCertificates() {
  if (NODE_EXTRA_CA_CERTS) Object.assign(process.env, { NODE_EXTRA_CA_CERTS });
}

export function tempFolder() {
  return mkdtempSync(join(scratch, 't'));
}

const MEMORY = '/dev/shm';
const MEMORY_NEEDED = 1 << 30;

/** A folder in memory if there is room, where syncs cost nothing. Not for source trees: backups treat tmpfs apart. */
export function memoryFolder() {
  const { bavail, bsize } = existsSync(MEMORY) ? statfsSync(MEMORY) : { bavail: 0, bsize: 0 };
  if (bavail * bsize < MEMORY_NEEDED) return tempFolder();
  scratchFolders.push(mkdtempSync(join(MEMORY, 'tw-')));
  return scratchFolders.at(-1);
}

/** A path in a folder of its own, where nothing is yet. */
export function tempPath(name) {
  return join(tempFolder(), name);
}

export function tempFile(name, content, options) {
  const path = tempPath(name);
  writeFileSync(path, content, options);
  return path;
}
