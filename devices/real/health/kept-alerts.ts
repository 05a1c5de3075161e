// Some drives clear their alerts as they are read. A look at the status page must not hide one from the night's backup.
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { TapeAlert } from '../../../shared/device/health.js';
import { replacePrivateFile } from '../../../shared/system/durable-file.js';
import { makePrivateFolder } from '../../../shared/system/private-file.js';
import { alertOf, concernsCartridge } from './tape-alerts.js';

interface KeptAlert {
  flag: number;
  time: number;
  cartridge: string | undefined;
}

const KEPT_MS = 24 * 3600_000;
/** Alerts that this user could not save, by the path of their file. */
const unsaved = new Map<string, KeptAlert[]>();

/** The file is only a reminder, so one that cannot be read counts as empty. */
function readKept(file: string): KeptAlert[] {
  try {
    const { alerts } = JSON.parse(readFileSync(file, 'utf8')) as { alerts: KeptAlert[] };
    return alerts.filter(({ flag, time }) => Number.isInteger(flag) && Math.abs(Date.now() - time) < KEPT_MS);
  } catch {
    return [];
  }
}

async function saveKept(file: string, alerts: KeptAlert[]): Promise<void> {
  try {
    makePrivateFolder(dirname(file));
    await replacePrivateFile(file, `${JSON.stringify({ version: 1, alerts })}\n`, dirname(file));
    unsaved.delete(file);
  } catch {
    unsaved.set(file, alerts);
  }
}

/** Returns the alerts just read, and those of the last day that concern the drive or this cartridge. */
export async function keepAlerts(file: string, flags: number[], cartridge: string | undefined): Promise<TapeAlert[]> {
  const now = Date.now();
  const applies = (kept: KeptAlert): boolean => kept.cartridge === cartridge || !concernsCartridge(kept.flag);
  const recent = (unsaved.get(file) ?? readKept(file)).filter(({ time }) => now - time < KEPT_MS);
  const earlier = recent.filter((kept) => !(applies(kept) && flags.includes(kept.flag)));
  if (flags.length > 0) await saveKept(file, [...earlier, ...flags.map((flag) => ({ flag, time: now, cartridge }))]);
  const reminders = earlier
    .filter(applies)
    .map(({ flag, time }) => ({ ...alertOf(flag), reported: `${new Date(time).toISOString().slice(0, 16)}Z` }));
  return [...flags.map(alertOf), ...reminders].sort((a, b) => a.flag - b.flag);
}
