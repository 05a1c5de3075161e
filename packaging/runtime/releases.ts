// Which releases of Node may be packed, and which get no more security fixes.
import { readFileSync } from 'node:fs';
import semver from 'semver';
import { packageFile } from '../../shared/system/folders.js';
import { unfit } from './source.js';

/** From schedule.json in the repository nodejs/Release. */
const END_OF_LIFE: Record<number, string> = {
  20: '2026-04-30',
  22: '2027-04-30',
  23: '2025-06-01',
  24: '2028-04-30',
  25: '2026-06-01',
  26: '2029-04-30',
  27: '2030-04-30',
};

export function requireSupported(version: string): void {
  const { engines } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { engines: { node: string } };
  if (semver.satisfies(version, engines.node)) return;
  throw unfit(`this is Node ${version}, and Tapewire needs ${engines.node}`);
}

export function endOfLifeWarning(version: string, now: Date): string | undefined {
  const end = END_OF_LIFE[semver.major(version)];
  if (end === undefined) return `the end of life of Node ${version} is not known here; check that it still gets fixes`;
  if (now.toISOString().slice(0, 10) <= end) return undefined;
  return `Node ${version} reached its end of life on ${end}, and gets no security fixes; pass --node with a newer one`;
}
