// Writes a first plan, and its key. Nothing that exists is replaced.
import { randomBytes } from 'node:crypto';
import { existsSync, lstatSync, mkdirSync, realpathSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, resolve } from 'node:path';
import type { AddressOptions } from '../../client/open-address.js';
import { writeNewFile } from '../../shared/system/durable-file.js';
import { codeOf, reasonOf, TapeError, usageError } from '../../shared/system/errors.js';
import { hasZstd } from '../../shared/system/zstd.js';
import { createKeyFile, readKeyFile } from '../keys/key-file.js';
import { parseHostFolder } from '../names/host-names.js';
import { hasWildcard } from '../names/wildcard-names.js';
import { expand, listLocally } from '../tree/expand-wildcards.js';
import { chooseDrive, type ChosenDrive } from './drive-choice.js';
import { exclusionsFor } from './exclusions.js';
import { planText, type NewPlan } from './plan-text.js';

export interface PlanRequest {
  file: string;
  tape: string;
  paths: string[];
  encrypts: boolean;
}

export interface WrittenPlan extends Omit<NewPlan, 'key'>, ChosenDrive {
  file: string;
  key: { file: string; isNew: boolean } | undefined;
}

interface Source {
  key: 'folders' | 'files';
  /** As the plan has it. */
  entry: string;
  /** On its own host. */
  path: string;
}

const HOST_CHARACTERS = 15;

/** The digits keep two plans, and two machines of one name, from sharing a catalog or a label. */
function newName(): string {
  const [host = ''] = hostname().split('.');
  return `${host.replace(/[^\w-]/g, '_').slice(0, HOST_CHARACTERS) || 'plan'}-${randomBytes(2).toString('hex')}`;
}

/** A plan names a link's target, since it would otherwise store only the link. */
function localSource(given: string): Source {
  const typed = resolve(given);
  try {
    const path = lstatSync(typed).isSymbolicLink() ? realpathSync(typed) : typed;
    const stats = statSync(path);
    if (!stats.isDirectory() && !stats.isFile()) throw usageError('it is neither a folder nor a file');
    return { key: stats.isDirectory() ? 'folders' : 'files', entry: path, path };
  } catch (error) {
    throw new TapeError(codeOf(error) ?? 'EIO', `cannot back up ${typed}: ${reasonOf(error)}; check the path`);
  }
}

/** A wildcard stays in the plan, under each key that it has a match for. */
async function sourcesOf(given: string): Promise<Source[]> {
  if (given === '') throw usageError('the name of a folder is empty');
  if (/\p{Cs}/u.test(given)) throw usageError(`${given} is not UTF-8, which a plan must be; name the folder above it`);
  const onHost = parseHostFolder(given);
  if (onHost) return [{ key: 'folders', entry: given, path: onHost.path }];
  const path = resolve(given);
  const matches = hasWildcard(path) && !existsSync(path) ? await expand(path, listLocally) : [];
  if (matches.length === 0) return [localSource(given)];
  return matches.flatMap((match): Source[] => {
    if (match.kind === 'folder') return [{ key: 'folders', entry: path, path: match.path }];
    return [
      { key: 'files', entry: path, path: match.path },
      ...(match.kind === 'file' ? [] : [localSource(match.path)]),
    ];
  });
}

/** A key that is there already may be that of older backups, so the plan uses it. */
async function keyAt(file: string): Promise<{ recipient: string; isNew: boolean }> {
  if (!lstatSync(file, { throwIfNoEntry: false })) return { recipient: await createKeyFile(file), isNew: true };
  const [key] = await readKeyFile(file).catch((error: unknown) => {
    throw new TapeError('ERR_KEY', `${reasonOf(error)}. It is left as it is; give the plan another name with --plan`);
  });
  return { recipient: key!.recipient, isNew: false };
}

function existingPlan(file: string): TapeError {
  return new TapeError('EEXIST', `the plan ${file} exists, and is left as it is; edit it, or name another with --plan`);
}

export async function writeNewPlan(request: PlanRequest, options: AddressOptions): Promise<WrittenPlan> {
  if (request.file === '') throw usageError('--plan takes the name of a file');
  const file = resolve(request.file);
  if (lstatSync(file, { throwIfNoEntry: false })) throw existingPlan(file);
  const sources = (await Promise.all(request.paths.map(sourcesOf))).flat();
  const entries = (key: Source['key']): string[] => [
    ...new Set(sources.filter((source) => source.key === key).map(({ entry }) => entry)),
  ];
  const drive = await chooseDrive(request.tape, options);
  const exclusions = exclusionsFor(sources.filter(({ key }) => key === 'folders').map(({ path }) => path));
  const plan = { ...drive, name: newName(), folders: entries('folders'), files: entries('files'), exclusions };
  mkdirSync(dirname(file), { recursive: true });
  const keyFile = `${file.replace(/\.toml$/i, '')}.key`;
  const key = request.encrypts ? await keyAt(keyFile) : undefined;
  const inPlan = key && { recipient: key.recipient, file: basename(keyFile), compresses: hasZstd() };
  await writeNewFile(file, planText({ ...plan, key: inPlan })).catch((error: unknown) => {
    throw codeOf(error) === 'EEXIST' ? existingPlan(file) : error;
  });
  return { ...plan, file, key: key && { file: keyFile, isNew: key.isNew } };
}
