import { resolve } from 'node:path';
import { usageError } from '../system/errors.js';

/** A library, as `--changer` names it. */
interface ChangerSetting {
  path: string;
  /** The library's drives on this machine, in the library's order. An empty name stands for a drive elsewhere. */
  drives: string[] | undefined;
}

/** Reads `/dev/sg3` or `/dev/sg3=/dev/nst1,/dev/nst0`. `what` names the setting in the error. */
export function parseChangerSetting(text: string, what: string): ChangerSetting {
  const [, path, list] = /^(\/[^=]+)(?:=(.+))?$/.exec(text.trim()) ?? [];
  const drives = list?.split(',').map((drive) => drive.trim());
  if (path === undefined || drives?.some((drive) => drive !== '' && !drive.startsWith('/'))) {
    throw usageError(`${what} takes a device such as /dev/sg3, or /dev/sg3=/dev/nst1,/dev/nst0, not "${text}"`);
  }
  return { path: resolve(path.trim()), drives };
}

/** Returns the text unchanged, or throws if it does not parse. */
export function checkedChangerSetting(text: string, what: string): string {
  parseChangerSetting(text, what);
  return text;
}
