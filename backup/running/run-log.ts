import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { reasonOf } from '../../shared/system/errors.js';
import { printable } from '../../shared/text/quoting.js';
import { runId } from '../names/labels.js';

/** One run's log. A failure to write it is said once, and stops nothing: the alarm must still be raised. */
export class RunLog {
  readonly path: string;
  private hasFailed = false;

  constructor(
    catalog: string,
    private readonly onFailure: ((text: string) => void) | undefined,
  ) {
    this.path = join(catalog, 'logs', `${runId(Date.now())}.log`);
  }

  add(line: string): void {
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      appendFileSync(this.path, `${new Date().toISOString()} ${printable(line)}\n`, { mode: 0o600 });
    } catch (error) {
      if (!this.hasFailed) this.onFailure?.(`cannot write the catalog's log ${this.path}: ${reasonOf(error)}`);
      this.hasFailed = true;
    }
  }
}
