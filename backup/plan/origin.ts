// Plans without a name of their own are told apart on a tape by their origin, as in tapewire@web1-3fa9.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { replaceFile } from '../../shared/system/durable-file.js';
import { ignoring } from '../../shared/system/errors.js';
import { unwritableCatalog } from '../records/catalog-errors.js';
import { withFormerLabelNames } from '../names/old-names.js';
import { DEFAULT_PLAN_NAME, PLAN_NAME } from '../names/labels.js';
import type { Plan } from './plan.js';

/** The catalog remembers the name, since a container gets another host name at each start. */
const NAME_FILE = 'name';
const HOST_CHARACTERS = 13;
const MARK_DIGITS = 4;

function readLine(path: string): string {
  return ignoring(['ENOENT', 'ENOTDIR', 'EACCES'], () => readFileSync(path, 'utf8').trim()) ?? '';
}

/** Returns a hex id that differs between machines, even with one host name, and between the catalogs of one machine. */
export function fingerprintOf({ catalog }: Plan): string {
  const inputs = [hostname(), readLine('/etc/machine-id'), catalog];
  return createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 32);
}

/** Returns the prefix of the label names of this host's unnamed plans. */
export function labelPrefixOfHost(): string {
  const [firstPart = ''] = hostname().split('.');
  return `${DEFAULT_PLAN_NAME}@${firstPart.replace(/[^\w-]/g, '_').slice(0, HOST_CHARACTERS)}-`;
}

/** Returns the name that the plan writes into its labels. */
export function labelNameOf(plan: Plan): string {
  if (plan.name !== DEFAULT_PLAN_NAME) return plan.name;
  const remembered = readLine(join(plan.catalog, NAME_FILE));
  if (new RegExp(`^${PLAN_NAME}$`).test(remembered)) return remembered;
  return labelPrefixOfHost() + fingerprintOf(plan).slice(0, MARK_DIGITS);
}

export function ownLabelNames(plan: Plan): string[] {
  return withFormerLabelNames(labelNameOf(plan));
}

export async function rememberLabelName(plan: Plan): Promise<void> {
  const path = join(plan.catalog, NAME_FILE);
  const name = labelNameOf(plan);
  if (plan.name !== DEFAULT_PLAN_NAME || readLine(path) === name) return;
  await replaceFile(path, `${name}\n`).catch((error: unknown) => {
    throw unwritableCatalog(path, error);
  });
}
