// A script finds a stand-in for each stock program first on its PATH. The stand-ins are shell scripts, because a start
// of Node would slow every local tar down, and would change its signals and descriptors.
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, delimiter, dirname, join, resolve } from 'node:path';
import { usageError } from '../../../shared/system/errors.js';
import { packageFile } from '../../../shared/system/folders.js';
import { findProgram } from '../../../shared/system/programs.js';
import { shellQuoted } from '../../../shared/text/quoting.js';
import { STOCK_NAMES } from '../kinds.js';

const FOLDER_NAME = 'tapewire-stand-ins';

/** The first argument of `run` with which a stand-in asks whether its command has a remote archive. */
export const ASK_IF_REMOTE = '--is-remote';
/** The first argument of `run` with which a stand-in runs its command. The script's private folder follows. */
export const IN_SCRIPT = '--in-script';

export const standInsIn = (folder: string): string => join(folder, FOLDER_NAME);

const isStandIns = (entry: string): boolean => entry.endsWith(`/${FOLDER_NAME}`);
const pathEntries = (): string[] => (process.env.PATH ?? '/usr/bin:/bin').split(delimiter);

function pathWithoutStandIns(): string {
  return pathEntries()
    .filter((entry) => !isStandIns(entry))
    .join(delimiter);
}

/** A script may have got a stand-in's path from `command -v`. */
export function findRealProgram(name: string): string | undefined {
  return findProgram(isStandIns(dirname(name)) ? basename(name) : name, pathWithoutStandIns());
}

/** The private folder of the `run` whose script has started this process, if there is one. */
export function enclosingScriptFolder(): string | undefined {
  const entry = pathEntries().find(isStandIns);
  return entry && dirname(entry);
}

/** The real program is found on PATH where possible, since it puts the name that it was called by in its messages. */
function standInText(name: string, program: string, folder: string, flags: string[]): string {
  const run = [process.execPath, packageFile('bin/tapewire'), 'run'].map(shellQuoted).join(' ');
  const inScript = [IN_SCRIPT, folder, ...flags].map(shellQuoted).join(' ');
  const entry = shellQuoted(`:${standInsIn(folder)}:`);
  return `#!/bin/sh
may_be_remote() {
  case \${TAPE-}\${TAR_OPTIONS-} in *:*) return 0 ;; esac
  for tapewire_word; do
    case $tapewire_word in *:*) ;; *) continue ;; esac
    case \${tapewire_word%%:*} in */* | --[!f]*) ;; *) return 0 ;; esac
  done
  return 1
}
if may_be_remote "$@" && ${run} ${ASK_IF_REMOTE} ${name} "$@" </dev/null >/dev/null 2>&1; then
  exec ${run} ${inScript} ${name} "$@"
fi
PATH=:$PATH:
while [ "\${PATH#*${entry}}" != "$PATH" ]; do PATH=\${PATH%%${entry}*}:\${PATH#*${entry}}; done
PATH=\${PATH#:}
PATH=\${PATH%:}
if tapewire_word=$(command -v ${name}) && ! [ "$tapewire_word" -ef "$0" ]; then exec ${name} "$@"; fi
exec ${shellQuoted(resolve(program))} "$@"
`;
}

/** Returns the script's PATH. A program that is not installed gets no stand-in, since scripts test for `gtar`. */
export function writeStandIns(folder: string, flags: string[]): string {
  const standIns = standInsIn(folder);
  mkdirSync(standIns);
  for (const name of STOCK_NAMES) {
    const program = findRealProgram(name);
    if (!program) continue;
    writeFileSync(join(standIns, name), standInText(name, program, folder, flags), { mode: 0o700 });
    if (!findProgram(name, standIns)) {
      throw usageError(`programs in ${dirname(folder)} cannot be run through PATH; set TMPDIR to another folder`);
    }
  }
  return standIns + delimiter + pathWithoutStandIns();
}
