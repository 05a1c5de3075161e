// Judges what `status` has gathered. Each concern comes with the step that ends it.
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { hasCode, reasonOf } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { counted } from '../../shared/text/counted.js';
import { formatAge, SECOND } from '../../shared/text/durations.js';
import { formatSize } from '../../shared/text/sizes.js';
import { isDatedAfter } from '../catalog/choose-run.js';
import { refusalOfFullCatalog } from '../catalog/disk-room.js';
import type { Room } from '../catalog/room-note.js';
import { tapeWithUnknownBackups } from '../catalog/unknown-backups.js';
import { isKeyOfOthers } from '../keys/key-file.js';
import { inCopy, MAIN_COPY } from '../names/copy-names.js';
import { concernsOfJobs } from './job-concerns.js';
import { harmOf, type KnownDamage } from './known-damage.js';
import { command, flaw, isPastMending, risk, type Concern, type Site } from './site.js';

/** A catalog that takes no more writes cannot note a failure either. */
function* ofCatalog({ catalog }: Site): Generator<Concern> {
  if (!existsSync(catalog.folder)) return;
  const full = refusalOfFullCatalog(catalog.main);
  if (full) yield risk(full.reason, `make room for ${catalog.folder}`);
  try {
    accessSync(catalog.folder, constants.W_OK);
  } catch (error) {
    // The user who asks need not be the one who backs up.
    if (hasCode(error, 'EACCES') && statSync(catalog.folder).uid !== process.geteuid?.()) return;
    yield risk(`the catalog cannot be written: ${reasonOf(error)}`, `mend the disk or the rights of ${catalog.folder}`);
  }
}

function* ofUnknownBackups(site: Site): Generator<Concern> {
  const tape = tapeWithUnknownBackups(site.catalog.folder);
  if (tape === undefined) return;
  const next = `run ${command(site, 'restore', '--rebuild-catalog')}`;
  yield flaw(`the tape ${tape} has older backups of this plan that the catalog lacks`, next);
}

function* ofLatest(site: Site): Generator<Concern> {
  const { catalog, lastGood, notes } = site;
  const latest = catalog.runs.at(-1);
  const locked = catalog.locked.after(latest).at(-1);
  const rebuild = command(site, 'restore', '--rebuild-catalog');
  if (locked) yield risk(`the backup ${locked} is not in the catalog`, `run ${rebuild} with its key in --key-file`);
  if (!latest) {
    const isUnderWay = notes.some(({ kind, isRunning }) => kind === 'backup' && isRunning);
    const next = `run ${command(site, 'backup')}; but if the catalog was lost, first ${rebuild}`;
    yield risk(`there is no backup in ${catalog.folder}`, isUnderWay ? 'wait for the backup that is running' : next);
  } else if (latest.id !== lastGood?.id) {
    const next = `run ${command(site, 'backup', '--level', '0')}`;
    yield risk(`the latest backup, ${latest.id}, cannot be restored whole (${harmOf(latest, catalog)})`, next);
  } else if (isDatedAfter(latest, Date.now())) {
    yield risk(
      `the latest backup, ${latest.id}, is dated in the future`,
      `set the clock, and run ${command(site, 'backup')}`,
    );
  }
}

/** A backup that has begun in time may take as long again. */
function* ofAge(site: Site): Generator<Concern> {
  const { plan, lastGood, notes } = site;
  const age = (lastGood?.ageSeconds ?? 0) * SECOND;
  if (plan.maxAge === 0 || age <= plan.maxAge) return;
  const running = notes.find(({ kind, isRunning }) => kind === 'backup' && isRunning);
  const since = running ? Date.now() - running.started : 0;
  if (age - since <= plan.maxAge && since <= plan.maxAge) return;
  const next = running
    ? `wait for the backup that is running, or see in ${running.log} what it waits for`
    : `run ${command(site, 'backup')}, and see that a timer runs it; or raise max-age in the plan`;
  yield risk(`the last good backup is ${formatAge(age)} old, and max-age is ${formatAge(plan.maxAge)}`, next);
}

function* ofContent(site: Site): Generator<Concern> {
  const { plan, lastGood, notes } = site;
  if (!lastGood) return;
  const { id, lacks, inexactFiles, lacksFiles, isEncrypted } = lastGood;
  const again = `run ${command(site, 'backup')}`;
  for (const { name, reason } of lacks) {
    if (reason === undefined) yield risk(`the last good backup lacks ${name}, which the plan names`, again);
    else yield risk(`the last good backup lacks ${name}: ${reason}`, `mend that, and ${again}`);
  }
  const log = notes.find(({ end }) => end?.run === id)?.log ?? `the logs in ${plan.catalog}/logs`;
  const hasFailed =
    lacksFiles || notes.some(({ end }) => end?.run === id && end.status === EXIT_FAILED && lacks.length === 0);
  const files = counted(inexactFiles, 'file');
  if (hasFailed) {
    yield risk(
      `the last good backup could not store ${files} exactly, or at all`,
      `see ${log} for the names, mend or exclude those, and ${again}`,
    );
  } else if (inexactFiles > 0) {
    yield flaw(
      `the last good backup has ${files} that changed while being read`,
      `see ${log} for the names; the next backup stores them again`,
    );
  }
  if (plan.encryptTo && !isEncrypted) yield flaw('the plan encrypts, and the last good backup is in clear', again);
}

function* ofCopies(site: Site): Generator<Concern> {
  const { catalog, copies, lastGood } = site;
  const full = `run ${command(site, 'backup', '--level', '0')}`;
  for (const { name, latest, lacks, isStuck } of copies) {
    if (lacks.length > 0) {
      yield flaw(`the copy ${name} lacks ${counted(lacks.length, 'backup')}`, `run ${command(site, 'copy', name)}`);
    }
    if (isStuck) yield flaw(`the copy ${name} cannot be given the last good backup`, full);
    if (name === MAIN_COPY && lastGood && latest !== lastGood.id && lastGood.id === catalog.runs.at(-1)?.id) {
      yield flaw(`the plan's own tapes do not have the last good backup whole`, full);
    }
  }
}

function stepAgainst(site: Site, damage: KnownDamage): string {
  const { run, copy, isExported } = damage;
  if (isExported) return `run ${command(site, 'copy', copy, '--fresh-tape', '--export')}`;
  if (!isPastMending(site, damage)) return `run ${command(site, 'backup', '--level', '0')}`;
  return `run ${command(site, 'status', '--accept')} to live with that; for the files, run ${command(site, 'verify', '--at', run)}`;
}

function* ofDamage(site: Site): Generator<Concern> {
  for (const damage of site.damage.filter(({ isKept, isAccepted }) => isKept && !isAccepted)) {
    const { run, copy, harm, tapes, isRestorable } = damage;
    const text = `the backup ${run}${inCopy(copy)} is ${harm} (${tapes.join(', ')})`;
    yield (isRestorable ? flaw : risk)(text, stepAgainst(site, damage));
  }
}

/** Only a key that the plan names can be looked for. */
async function ofKey({ plan: { keyFile }, catalog, lastGood }: Site): Promise<Concern[]> {
  const recipients = catalog.find(lastGood?.id)?.recipients;
  if (keyFile === undefined || !recipients) return [];
  if (!existsSync(keyFile)) {
    return [
      flaw(
        `the key-file ${keyFile} is not there`,
        'put it back; or, if you keep the key elsewhere, take key-file out of the plan',
      ),
    ];
  }
  if (recipients.length === 0 || !(await isKeyOfOthers(keyFile, recipients))) return [];
  return [
    risk(
      `the key-file ${keyFile} does not open the last good backup`,
      `find the private key of ${recipients.join(' or ')}`,
    ),
  ];
}

function stepToRoom({ hasChanger, diskFree = Infinity }: Room, drive: string, bytes: number): string {
  if (diskFree <= bytes) return `make room on the disk under ${drive}`;
  return hasChanger ? `add tapes to ${drive}, or keep less` : `have another tape ready for ${drive}`;
}

function* ofRoom({ copies }: Site): Generator<Concern> {
  for (const { name, tape, room, nextBytes } of copies) {
    if (room?.bytes === undefined || (room.bytes >= nextBytes && room.bytes > 0)) continue;
    const text = `a coming backup${inCopy(name)} may take ${formatSize(nextBytes)}, and ${formatSize(room.bytes)} was free`;
    const next = stepToRoom(room, tape!, nextBytes);
    yield flaw(text, `${next}; the next backup counts the room again`);
  }
}

/** Within a severity, a cause comes before its effects. */
export async function concernsOf(site: Site): Promise<Concern[]> {
  const all = [
    ...ofCatalog(site),
    ...concernsOfJobs(site, 'backup'),
    ...ofLatest(site),
    ...ofAge(site),
    ...ofContent(site),
    ...(await ofKey(site)),
    ...concernsOfJobs(site, 'copy'),
    ...ofCopies(site),
    ...ofUnknownBackups(site),
    ...ofDamage(site),
    ...concernsOfJobs(site, 'verify'),
    ...ofRoom(site),
  ];
  return all.sort((a, b) => Number(a.severity !== 'failed') - Number(b.severity !== 'failed'));
}

/** Returns the next step when all is well. */
export function idleAdvice(site: Site): string {
  const isUnproved = site.copies.some(({ tape, latest, verified }) => tape !== undefined && latest && !verified);
  return isUnproved
    ? `nothing is needed; ${command(site, 'verify')} would prove that the tapes read back`
    : 'nothing is needed';
}
