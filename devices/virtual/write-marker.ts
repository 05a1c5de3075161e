// NAME.tap.writing exists while an image is being written. If the next opener finds it, the writer died.
import { closeSync, constants, fstatSync, readFileSync, rmSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { syncPath } from '../../shared/system/durable-file.js';
import { attempt } from '../../shared/system/errors.js';
import { openPrivate } from '../../shared/system/private-file.js';
import { isCount, parseSideFile, sideFileText } from './side-file.js';

interface Marker {
  inode: string;
  syncedTo: number;
}

const MARKER_BYTES = 128;

export const markerPathOf = (image: string): string => `${image}.writing`;

/** The marker is only a hint, so its failures are ignored. Without it, a torn record is still known by its shape. */
export class WriteMarker {
  private readonly path: string;
  private readonly inode: string;

  constructor(
    private readonly image: string,
    imageFd: number,
  ) {
    this.path = markerPathOf(image);
    this.inode = String(fstatSync(imageFd, { bigint: true }).ino);
  }

  read(): number | undefined {
    return attempt(() => {
      const checks = { inode: (value: unknown) => value === this.inode, syncedTo: isCount };
      return parseSideFile<Marker>(readFileSync(this.path, 'utf8'), this.path, checks).syncedTo;
    });
  }

  set(syncedTo: number): void {
    attempt(() => {
      const fd = openPrivate(this.path, constants.O_WRONLY, this.image);
      try {
        writeSync(fd, sideFileText({ inode: this.inode, syncedTo } satisfies Marker).padEnd(MARKER_BYTES), 0);
      } finally {
        closeSync(fd);
      }
    });
  }

  /** After a power loss too, the next opener must see that the last file was not ended. */
  async sync(): Promise<void> {
    await Promise.all([syncPath(this.path), syncPath(dirname(this.path))]).catch(() => undefined);
  }

  clear(): void {
    attempt(() => rmSync(this.path, { force: true }));
  }
}
