// Sites whose backups are encrypted, and ways to damage and to judge their tapes.
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { createKeyFile } from '../../dist/backup/keys/key-file.js';
import { restoreAfresh } from './backup-site.js';
import { filesOn, MARK, record } from './images.js';
import { localSite } from './local-site.js';
import { tempPath } from './programs.js';
import { seeded } from './random.js';
import { describeTree } from './trees.js';

/** The flag of a record that the drive cannot read. */
const BAD_RECORD = 0x8000_0000;
export const FILE_BYTES = 100_000;

export async function newKey(passphrase) {
  const file = tempPath('backup.key');
  return { file, recipient: await createKeyFile(file, passphrase) };
}

export const encryptTo = (...keys) => `encrypt-to = ${JSON.stringify(keys.map(({ recipient }) => recipient))}`;

/** A local site whose plan has only the public key. `withKey` is the flag that gives the private one. */
export async function encryptedSite(planLines = []) {
  const key = await newKey();
  const site = localSite([encryptTo(key), ...planLines]);
  const catalog = join(site.cwd, 'catalog');
  const loseCatalog = () => rmSync(catalog, { recursive: true });
  return { ...site, key, withKey: `--key-file ${key.file}`, image: join(site.cwd, 't.tap'), catalog, loseCatalog };
}

/** Writes files that do not shrink, so that another seed gives an archive of the same length. */
export function writeRandomFiles(folder, count, seed = 1) {
  const random = seeded(seed);
  for (let i = 0; i < count; i++) writeFileSync(join(folder, `file-${100 + i}`), random.bytes(FILE_BYTES));
}

/** Stands for a record in `changeImage`. */
export const unreadable = (bytes) => ({ unreadable: bytes });

/** Lets `change` alter the list of files, each a list of records. Returns a function that undoes it. */
export function changeImage(image, change) {
  const original = readFileSync(image);
  const files = filesOn(image);
  change(files);
  const framed = (bytes) => (bytes.unreadable ? record(bytes.unreadable, BAD_RECORD) : record(bytes));
  writeFileSync(image, Buffer.concat(files.flatMap((records) => [...records.map(framed), MARK]).slice(0, -1)));
  return () => writeFileSync(image, original);
}

/** Restores everything. `missing` and `wrong` compare the result with the site's tree. */
export async function restoreAndCompare(site, ...words) {
  const { tree, ...outcome } = await restoreAfresh(site, ...words);
  const original = describeTree(site.source);
  const restored = existsSync(tree) ? describeTree(tree) : {};
  const missing = Object.keys(original).filter((name) => !(name in restored));
  const wrong = Object.keys(restored).filter((name) => restored[name] !== original[name]);
  return { ...outcome, missing, wrong };
}

/** The outcome of a restore that has brought back everything. */
export const WHOLE = { status: 0, missing: [], wrong: [] };

export async function verifyAndList({ attempt }, ...words) {
  const outcome = await attempt(['verify', ...words].join(' '));
  const damaged = [...outcome.stdout.matchAll(/^DAMAGED: (\S+) in backup/gm)].map(([, path]) => basename(path));
  return { ...outcome, damaged };
}

/** A plan's line that loads virtual tapes as they are asked for. */
export const TAPE_HOOK =
  'on-tape-change = \'if [ "$TAPEWIRE_TAPE" ]; then tapewire tape load "$TAPEWIRE_TAPE" -f "$TAPE"; else tapewire mt offline; fi\'';

/** Saves the catalog, and returns a function that puts it back, without what readers have noted in it since. */
export function keepCatalog({ catalog }) {
  const copy = tempPath('catalog');
  cpSync(catalog, copy, { recursive: true });
  return () => {
    rmSync(catalog, { recursive: true, force: true });
    cpSync(copy, catalog, { recursive: true });
  };
}
