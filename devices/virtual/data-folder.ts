import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ignoring, usageError } from '../../shared/system/errors.js';
import { TAPE_NAME } from './drive-file.js';

export interface VirtualName {
  drive: number;
  rewinds: boolean;
}

export function parseVirtualName(name: string): VirtualName | undefined {
  const match = /^\/dev\/(n?)rmt(0|[1-9]\d{0,3})$/.exec(name);
  return match ? { drive: Number(match[2]), rewinds: !match[1] } : undefined;
}

export function virtualNamesOf(drive: number): [rewinding: string, noRewind: string] {
  return [`/dev/rmt${drive}`, `/dev/nrmt${drive}`];
}

/** Where things lie in a data folder. */
export class DataFolder {
  readonly path: string;
  readonly tapesPath: string;
  readonly drivesPath: string;

  constructor(path: string) {
    this.path = resolve(path);
    this.tapesPath = join(this.path, 'tapes');
    this.drivesPath = join(this.path, 'drives');
  }

  imagePath(tape: string): string {
    if (TAPE_NAME.test(tape)) return join(this.tapesPath, `${tape}.tap`);
    throw usageError(
      `"${tape}" cannot name a tape; use up to 100 letters, digits, spaces and _ . , + @ = ( ) -, a letter or digit first`,
    );
  }

  drivePath(drive: number): string {
    return join(this.drivesPath, `${drive}.json`);
  }

  hasDrive(drive: number): boolean {
    return existsSync(this.drivePath(drive));
  }

  tapeNames(): string[] {
    return this.namesIn(this.tapesPath, '.tap').sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  }

  driveNumbers(): number[] {
    return this.namesIn(this.drivesPath, '.json')
      .map(Number)
      .filter(Number.isInteger)
      .sort((a, b) => a - b);
  }

  private namesIn(folder: string, suffix: string): string[] {
    const files = ignoring(['ENOENT'], () => readdirSync(folder)) ?? [];
    return files.filter((file) => file.endsWith(suffix)).map((file) => file.slice(0, -suffix.length));
  }
}
