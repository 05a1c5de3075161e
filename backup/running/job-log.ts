import { appendFileSync, closeSync, constants } from 'node:fs';
import { dirname, join } from 'node:path';
import { reasonOf } from '../../shared/system/errors.js';
import { makePrivateFolder, openPrivate } from '../../shared/system/private-file.js';
import { printable } from '../../shared/text/quoting.js';
import type { JobKind } from '../catalog/job-notes.js';
import { runId } from '../names/labels.js';

/** A job's log. A failure to write it is reported once, and stops nothing: the alarm must still be raised. */
export class JobLog {
  readonly path: string;
  hasFailed = false;

  constructor(
    catalog: string,
    kind: JobKind,
    private readonly onFailure: ((text: string) => void) | undefined,
  ) {
    this.path = join(catalog, 'logs', `${runId(Date.now())}${kind === 'backup' ? '' : `.${kind}`}.log`);
  }

  readonly add = (line: string): void => {
    let fd: number | undefined;
    try {
      makePrivateFolder(dirname(this.path));
      fd = openPrivate(this.path, constants.O_WRONLY | constants.O_APPEND, dirname(this.path));
      appendFileSync(fd, `${new Date().toISOString()} ${printable(line)}\n`);
    } catch (error) {
      if (!this.hasFailed) this.onFailure?.(`cannot write the catalog's log ${this.path}: ${reasonOf(error)}`);
      this.hasFailed = true;
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  };

  /** Returns a callback that logs a line for each call, and then passes the call on. */
  before<T>(callback: ((value: T) => void) | undefined, lineOf: (value: T) => string = String): (value: T) => void {
    return (value) => {
      this.add(lineOf(value));
      callback?.(value);
    };
  }
}
