import { readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { replacePrivateFile } from '../../shared/system/durable-file.js';
import { ignoring, reasonOf, TapeError } from '../../shared/system/errors.js';
import { makePrivateFolder } from '../../shared/system/private-file.js';
import { isDiskFull } from '../file-io.js';
import type { Note } from './tape-store.js';

/** A note in the data folder. */
export class FileNote implements Note {
  constructor(readonly place: string) {}

  async read(): Promise<string | undefined> {
    return ignoring(['ENOENT', 'ENOTDIR'], () => readFileSync(this.place, 'utf8'));
  }

  async write(text: string): Promise<void> {
    try {
      makePrivateFolder(dirname(this.place));
      await replacePrivateFile(this.place, text, dirname(this.place));
    } catch (error) {
      if (isDiskFull(error)) throw new TapeError('ENOSPC', `${reasonOf(error)}; free some space in the data folder`);
      throw new TapeError('EIO', `${reasonOf(error)}; give this user a data folder that can be written`);
    }
  }

  async remove(): Promise<void> {
    await rm(this.place, { force: true });
  }
}
