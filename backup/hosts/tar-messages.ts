// Reads what GNU tar has written to stderr, in the C locale. Nothing else reveals a file that changed or shrank.
import { isInside } from '../../shared/text/names.js';
import { unquotedName } from '../../shared/text/quoting.js';

export interface TarMessages {
  /** Tar's last message about each path in the folder. */
  byPath: Map<string, string>;
  /** Tar's other messages. */
  others: string[];
  /** Set only if tar was asked for totals, and ran to its end. */
  totalBytes: number | undefined;
}

/** Under a wrapper, tar calls itself by its path, or gtar. */
const PROGRAM_NAME = /^[^\s:]{0,200}tar[\w.-]{0,20}: /;
/** A colon in a name has a backslash in front. */
const ABOUT_A_PATH = /^tar: (\/(?:[^:\\]|\\.)*): (.*)$/;
const TOTALS = /^Total bytes written: (\d{1,18}) /;
const IGNORED_LINE = /^tar: Exiting with failure status|^Warning: Permanently added|^\*\* |^\s*$/;
const IGNORED_MESSAGE = /^directory is on a different filesystem/;
/** A path of 4096 bytes, each as four characters, twice. */
const LONGEST_LINE = 40_000;
const LONGEST_MESSAGE = 300;

function pathFrom(quoted: string): string {
  const path = unquotedName(
    quoted.replace(/\\(.)/g, (escape, character: string) => (/[:'"]/.test(character) ? character : escape)),
  );
  return path.replace(/(.)\/$/s, '$1');
}

export function parseTarMessages(stderr: string, folder: string): TarMessages {
  const messages: TarMessages = { byPath: new Map(), others: [], totalBytes: undefined };
  for (const wholeLine of stderr.split(/\r?\n/)) {
    const line = wholeLine.slice(0, LONGEST_LINE).replace(PROGRAM_NAME, 'tar: ');
    const [, quotedPath = '', message = ''] = ABOUT_A_PATH.exec(line) ?? [];
    const path = pathFrom(quotedPath);
    const total = TOTALS.exec(line)?.[1];
    if (total !== undefined) messages.totalBytes = Number(total);
    else if (IGNORED_LINE.test(line) || IGNORED_MESSAGE.test(message)) continue;
    else if (!isInside(path, folder)) messages.others.push(line.slice(0, LONGEST_MESSAGE));
    // A message about padding with zeros matters more than any later one.
    else if (!meansPadding(messages.byPath.get(path))) messages.byPath.set(path, message.slice(0, LONGEST_MESSAGE));
  }
  return messages;
}

export function meansPadding(message: string | undefined): boolean {
  return /^(File shrank|Read error|Seek error|Cannot seek)/.test(message ?? '');
}

export function meansSocket(message: string): boolean {
  return message.startsWith('socket ignored');
}

/** Whether the message reports a change, as happens on any busy system, and not an error. */
export function meansChange(message: string): boolean {
  return /^(file changed|File shrank|File removed)|No such file or directory$/.test(message);
}

/** Returns tar's last errors, or else its exit status, for use in a message. */
export function lastErrorsOf({ others }: TarMessages, status: number): string {
  return others.slice(-3).join(' ') || `exit status ${status}`;
}
